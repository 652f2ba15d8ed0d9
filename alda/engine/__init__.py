"""Storage, planning, code generation, fixed points and their maintenance. It runs flat programs."""
