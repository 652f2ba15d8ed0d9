"""A core program as ordinary Python that uses the library."""

import functools
import textwrap
import warnings
import zlib

from alda import AldaError, AldaWarning
from alda.semantics import core
from alda.semantics.core import MODULE, Field, Look, Name, Operation, Value
from tests.support import module, run

OPERATORS = {
    "update": "|=",
    "difference_update": "-=",
    "intersection_update": "&=",
    "symmetric_difference_update": "^=",
}
ONE_ROW = {"update": "add", "difference_update": "discard"}
# The warnings about what is well defined, but seldom meant.
ADVICE = "this call does not give `src`|`hop` holds an empty set|.*`Untracked`"


@functools.cache
def _read(line):
    return tuple(module("made = rules(text)", text=line).made._definition.unit.rules)


def rule_set(name, text, shared=()):
    """The library only parses here: the machine gets rules that are neither linked nor rewritten."""
    return core.RuleSet(name, sum(map(_read, text.split("; ")), ()), frozenset(shared))


def spelling(node, *choices):
    """One of several ways to write the same thing, and always the same one for this node."""
    return choices[zlib.crc32(repr(node).encode()) % len(choices)]


def expression(node):
    match node:
        case Value(frozenset() as elements):
            return f"{{{', '.join(sorted(map(repr, elements)))}}}" if elements else "set()"
        case Value(value):
            return "..." if value is ... else repr(value)
        case Name(name):
            return name
        case Field(owner, name):
            return name if owner == Value(MODULE) else f"{expression(owner)}.{name}"
        case Operation("tuple", operands):
            return f"({''.join(f'{expression(each)}, ' for each in operands)})"
        case Operation("select", (row, column)):
            return f"{expression(row)}[{expression(column)}]"
        case Operation("not", (operand,)):
            return f"(not {expression(operand)})"
        case Operation(operator, (left, right)):
            return f"({expression(left)} {operator} {expression(right)})"
        case Look(question, collection, arguments):
            form = {
                "copy": spelling(node, "set({0})", "(set() | {0})", "{{each for each in {0}}}"),
                "unknown": "set({0}.unknown)",
                "len": "len({0})",
                "in": "({1} in {0})",
                "match": "{0}.match({1})",
            }[question]
            return form.format(expression(collection), listed(arguments))


def listed(nodes):
    return ", ".join(map(expression, nodes))


def update(node):
    target, method, argument = expression(node.collection), node.method, node.argument
    forms = [f"{target}.{method}({expression(argument)})"]
    if isinstance(argument, Value):  # `plain |= live` would make a new set
        forms.append(f"{target} {OPERATORS[method]} {expression(argument)}")
        if method in ONE_ROW and len(argument.value) == 1:
            forms += [f"{target}.{ONE_ROW[method]}({next(iter(argument.value))!r})"] * 2
        if method == "intersection_update" and not argument.value:
            forms.append(f"{target}.clear()")
    elif isinstance(argument, Operation) and argument.operator == "set":
        forms = [f"{target}.{ONE_ROW[method]}({listed(argument.operands)})"]
    return spelling(node, *forms)


def infer(node):
    keywords, pattern = [f"{name}={expression(value)}" for name, value in node.keywords], []
    for column, part in enumerate(node.query.pattern):
        if isinstance(part, str | Value):
            pattern.append(part if isinstance(part, str) else expression(part))
        else:
            pattern.append(f"=k{column}")
            keywords.insert(0, f"k{column}={expression(part)}")
    query = f"{node.query.predicate}({', '.join(pattern)})"
    arguments = [repr(query), f"rules={expression(Field(node.owner, node.rule_set))}", *keywords]
    return f"{expression(node.target)} = infer({', '.join(arguments)})"


def statement(node):
    match node:
        case core.Assign(target, Value(frozenset()) as value):
            return f"{expression(target)} = frozenset({expression(value)})"
        case core.Assign(target, value) | core.NewSet(target, Value() as value):
            return f"{expression(target)} = {expression(value)}"
        case core.NewSet(target, elements):
            return f"{expression(target)} = set({expression(elements)})"
        case core.Update():
            return update(node)
        case core.New(target, kind, arguments):
            return f"{expression(target)} = {kind}({listed(arguments)})"
        case core.Call(owner, method, arguments):
            return f"{expression(owner)}.{method}({listed(arguments)})"
        case core.Infer():
            return infer(node)
        case core.Refresh(subject):
            return f"refresh({expression(subject)})"
        case core.If(condition, then, otherwise):
            return f"if {expression(condition)}:\n{block(then)}\nelse:\n{block(otherwise)}"
        case core.While(condition, body):
            return f"while {expression(condition)}:\n{block(body)}"
        case core.For(name, collection, body):
            return f"for {name} in {expression(collection)}:\n{block(body)}"
        case core.Try(body, name, handler):
            caught = f"except AldaError as {name}:\n    {name} = type({name}).__name__"
            return f"try:\n{block(body)}\n{caught}\n{block(handler)}"
        case core.Print(value):
            return f"print({expression(value)})"


def block(statements, write=statement):
    return textwrap.indent("\n".join(map(write, statements)) or "pass", "    ")


def rules(node, declared=()):
    lines = [f"global {', '.join(sorted(node.shared))}"] if node.shared else []
    text = block(lines + [each.text for each in node.rules], str)
    for name in declared:
        text = text.replace(f"self.{name}(", f"{name}(")
    return f'{node.name} = rules("""\n{text}\n""")'


def globals_in(node):
    if isinstance(node, Field) and node.owner == Value(MODULE):
        return {node.name}
    return set().union(*map(globals_in, core.parts(node)))


def method(node):
    shared = [f"    global {name}" for name in sorted(globals_in(node.body))]
    return "\n".join([f"def {node.name}({', '.join(('self', *node.parameters))}):", *shared, block(node.body)])


def class_(node):
    declared = [name for kind in node.lineage() for name in kind.facts]
    members = [f"{name} = Facts()" for name in node.facts]
    members += [rules(each, declared) for each in node.rule_sets] + list(map(method, node.methods))
    decorator = "@tracked\n" if node.tracked else ""
    return f"{decorator}class {node.name}({node.parent.name if node.parent else ''}):\n{block(members, str)}"


def source(program):
    return "\n".join([*map(rules, program.rule_sets), *map(class_, program.classes), *map(statement, program.main)])


def execute(program):
    """What the program prints. An error that nothing catches is the last thing printed, as on the machine."""
    output = []
    made = module("", print=lambda value: output.append(frozenset(value) if isinstance(value, set) else value))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ADVICE, AldaWarning)
            run(made, source(program))
    except AldaError as error:
        output.append(type(error).__name__)
    return tuple(output)
