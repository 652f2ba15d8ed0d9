"""The intermediate form: what every notation builds, and every later stage reads.

The *flat* form, which the engine runs, is a subset. Arguments are variables and constants; `Not` holds one atom;
`Or`, `Unknown`, `Aggregate` and `Best` are gone, and `Fold` appears; a body can be run from left to right.

Other packages use it as one namespace, as in `ir.Atom` and `ir.show`.
"""

from alda.ir.facts import *  # noqa: F403
from alda.ir.names import *  # noqa: F403
from alda.ir.nodes import *  # noqa: F403
from alda.ir.text import *  # noqa: F403
from alda.ir.walk import *  # noqa: F403
