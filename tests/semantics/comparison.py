"""Runs a program both ways, and cuts a disagreement down to the statements that matter."""

from alda.semantics import core, machine
from tests.semantics import python


def library_output(program):
    try:
        return python.execute(program)
    except Exception as error:  # not one of the library's own, so the machine never prints it
        return error


def disagrees(program):
    try:
        return machine.run(program) != library_output(program)
    except core.StuckError:
        return False


def shortened(program):
    size = len(program.main) // 2
    while size:
        for start in reversed(range(0, len(program.main), size)):
            shorter = program._replace(main=program.main[:start] + program.main[start + size :])
            program = shorter if disagrees(shorter) else program
        size //= 2
    return program


def report(program):
    program = shortened(program)
    return f"{python.source(program)}\n\nmachine: {machine.run(program)}\nlibrary: {library_output(program)!r}"
