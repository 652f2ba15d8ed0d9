// The examples of the menu. `graphs` are the relations that are first seen as graphs.

const EDGES = `edge(start, end):
1, 2
2, 3
3, 4
2, 5
`;

export const EXAMPLES = {
  Closure: {
    dialect: "alda",
    rules: `# A path is an edge, or an edge and then a path.
path(x, y) if edge(x, y)
path(x, y) if edge(x, z), path(z, y)
`,
    facts: `# Add the row 4, 1 to close a cycle.\n${EDGES}`,
    graphs: ["edge"],
  },
  "Access control (RBAC)": {
    dialect: "alda",
    rules: `# A user has a role, and every role below it.
has_role(user, role) if assigned(user, role)
has_role(user, low) if has_role(user, high), above(high, low)

may(user, action, thing) if has_role(user, role),
    grant(role, action, thing), not suspended(user)
`,
    facts: `# Suspend bob, or let cy back in.
suspended(user):
cy

assigned(user, role):
ann, admin
bob, editor
cy, viewer

above(high, low):
admin, editor
editor, viewer

grant(role, action, thing):
viewer, read, wiki
editor, write, wiki
admin, delete, wiki
`,
    graphs: ["above"],
  },
  "Shortest paths": {
    dialect: "alda",
    rules: `declare(distance(start=str, end=str, km=int))

# minof keeps the least distance for each pair of towns.
distance(x, y, km) if road(x, y, km)
distance(x, y, minof(d + km)) if distance(x, z, d), road(z, y, km)
`,
    facts: `# Make a road longer, and the routes go round it.
road(start, end, km):
Geneva, Bern, 160
Bern, Basel, 95
Bern, Zurich, 125
Basel, Zurich, 85
Geneva, Zurich, 300
Zurich, "St. Gallen", 85
`,
  },
  "Win, not win": {
    dialect: "alda",
    rules: `# You win if you can move to where the other player does not.
# In a draw that is neither true nor false: it is unknown.
win(x) if move(x, y), not win(y)
`,
    facts: `# Add the row e, c to break the draw.
move(start, end):
a, b
b, c
d, e
e, d
`,
    graphs: ["move"],
  },
  "Closure in classic Datalog": {
    dialect: "datalog",
    rules: `% Variables start with a capital.
path(X, Y) :- edge(X, Y).
path(X, Y) :- edge(X, Z), path(Z, Y).

?- path(2, Y).
`,
    facts: EDGES,
    graphs: ["edge"],
  },
  "Closure in Soufflé": {
    dialect: "souffle",
    rules: `.decl edge(start: number, end: number)
.input edge // from the table of facts

.decl path(start: number, end: number)
.output path
path(x, y) :- edge(x, y).
path(x, y) :- edge(x, z), path(z, y).
`,
    facts: EDGES,
    graphs: ["edge"],
  },
};
