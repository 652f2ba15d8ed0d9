"""Airports, explored with rules. Open it with `marimo edit examples/airports.py`."""

import marimo

app = marimo.App(app_title="Airports")

with app.setup:
    from typing import Any

    import altair as alt
    import marimo as mo
    from vega_datasets import data

    from alda import Derived, Facts, RuleSet, if_, infer, rules, why
    from alda.io import read, to_frame


@app.cell
def _() -> tuple[set[Any]]:
    airport = read(data.airports.filepath, missing=["NA"])
    domestic = infer("airport(iata=_, country='USA')", airport=airport)
    mo.vstack(
        [
            mo.md(f"# Airports\n\nThe table has {len(airport):,} airports, {len(domestic):,} of them in the USA."),
            airport,
        ]
    )
    return (airport,)


@app.cell
def _() -> tuple[RuleSet]:
    counts = rules("""
        us_airport(code, state) if airport(iata=code, state=state, country="USA"), state != None
        per_country(country, n) if airport(country=country), n == countof(airport(country=country))
        per_state(state, n) if us_airport(_, state), n == countof(us_airport(_, state))
        northmost(state, name) if us_airport(code, state), airport(iata=code, name=name, latitude=north),
            north == maxof(latitude, airport(state=state, latitude=latitude))
    """)
    mo.vstack([mo.md("## Aggregates and joins"), counts])
    return (counts,)


@app.cell
def _(airport: set[Any], counts: RuleSet) -> None:
    to_frame(infer("per_country", rules=counts, airport=airport), columns=["country", "airports"])


@app.cell
def _() -> tuple[Any]:
    least = mo.ui.slider(0, 260, step=10, value=100, show_value=True, label="Fewest airports in a state")
    least  # noqa: B018
    return (least,)


@app.cell
def _(airport: set[Any], counts: RuleSet, least: Any) -> None:
    _query = "per_state(state, n), n >= least, northmost(state, name)"
    _states = to_frame(
        infer(_query, rules=counts, airport=airport, least=least.value), columns=["state", "airports", "northmost"]
    )
    _bars = alt.Chart(_states).mark_bar().encode(x="airports:Q", y=alt.Y("state:N", sort="-x"), tooltip="northmost:N")
    mo.vstack([mo.md(f"{len(_states)} states have {least.value} airports or more."), _bars])


@app.cell
def _(airport: set[Any]) -> None:
    class Hops:
        place, hop, reachable = Facts[Any](), Derived[Any](), Derived[Any]()

        @rules
        def flying(self, place: Any, hop: Any, reachable: Any, a: Any, b: Any, x: Any, y: Any, u: Any, v: Any) -> None:
            if place(iata=a, state="HI", longitude=x, latitude=y) and place(
                iata=b, state="HI", longitude=u, latitude=v
            ):
                hop(a, b), if_(a != b, abs(x - u) + abs(y - v) < 1.2)
            reachable(b), if_(hop("HNL", b))
            reachable(b), if_(reachable(a), hop(a, b))

    _hops = Hops()
    _hops.place = set(airport)
    mo.vstack(
        [
            mo.md("## Recursion\n\nWhere short hops lead from Honolulu, and how."),
            _hops.reachable,
            why(_hops.reachable, "OGG"),
        ]
    )


if __name__ == "__main__":
    app.run()
