"""Keeps threads, tasks, finalizers and signal handlers apart, and tells readers when what they know is out of date.

The rest of `alda.live` needs little more of it than this:

    atomically(work)              runs `work(operation)` as one step for everyone else
    operation.hold(resource)      before looking at a resource; `read` before giving out its facts
    operation.change(resource)    before changing one
    Cache                         a value that is dropped when a resource behind it changes
    log_undo(resource, undo)      how a transaction takes a change back

There is no lock for the process. An operation locks the resources that it reaches, so objects hold each other up only
while they are connected.
"""
