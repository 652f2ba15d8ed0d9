"""attrs classes and pydantic models as patterns, and as rows with named columns."""

import dataclasses

import pytest

import alda.io
from alda import Derived, EvaluationError, Facts, RuleError, infer, rules, why


def attrs_class():
    attrs = pytest.importorskip("attrs")

    @attrs.frozen
    class Base:
        y: int = attrs.field(default=0, kw_only=True)

    @attrs.frozen
    class Point(Base):
        x: int = attrs.field(alias="across")

    return Point, lambda x, y: Point(x, y=y)


def model(**options):
    pydantic = pytest.importorskip("pydantic")

    class Base(pydantic.BaseModel, frozen=True, **options):
        x: int = pydantic.Field(alias="across")

    class Point(Base, frozen=True):
        y: int = 0

    return Point, lambda x, y: Point.model_validate({"x": x, "y": y}, by_name=True)


def model_without_aliases():
    return model(validate_by_alias=False, validate_by_name=True)


def model_with_paths():
    pydantic = pytest.importorskip("pydantic")

    class Point(pydantic.BaseModel, frozen=True):
        x: int = pydantic.Field(validation_alias=pydantic.AliasChoices(pydantic.AliasPath("at", 0), "across"))
        y: int = pydantic.Field(0, validation_alias=pydantic.AliasPath("at", 1))

    return Point, lambda x, y: Point(at=[x, y])


def pydantic_dataclass():
    pydantic = pytest.importorskip("pydantic")

    @pydantic.dataclasses.dataclass(frozen=True)
    class Point:
        x: int = pydantic.Field(alias="across")
        y: int = dataclasses.field(default=0, kw_only=True)

    return Point, lambda x, y: Point(across=x, y=y)


@pytest.fixture(params=[attrs_class, model, model_without_aliases, model_with_paths, pydantic_dataclass])
def points(request):
    """A class with the fields `x`, also called `across`, and `y`; and a function that makes one."""
    return request.param()


@pytest.mark.parametrize("pattern", ["Point(a)", "Point(a, _)", "Point(x=a)", "Point(across=a)", "Point(y=2, x=a)"])
def test_a_pattern_matches(points, pattern):
    Point, make = points[0], points[1]
    assert infer("left", rules=rules(f"left(a) if shape({pattern})"), shape={make(1, 2), "blob", (3, 2)}) == {1}


def test_a_head_builds_and_is_maintained(points):
    Point, make = points[0], points[1]

    class Shapes:
        shape, made = Facts(), Derived()
        both = rules("made(Point(b, a)), made(Point(across=a)) if shape(Point(a, b))")

    shapes = Shapes()
    shapes.shape |= {make(1, 2), make(3, 4)}
    assert len(shapes.made) == 4
    shapes.shape.remove(make(3, 4))
    assert shapes.made == {make(2, 1), make(1, 0)}
    assert why(shapes.made, make(2, 1)).holds


@pytest.mark.parametrize("pattern", ["Point(z=a)", "Point(a, across=a)", "Point(a, a, a)"])
def test_a_wrong_field_is_refused(points, pattern):
    Point = points[0]
    with pytest.raises(RuleError, match=r"the fields of `Point` are \(x, y\)"):
        rules(f"left(a) if shape({pattern})")


def test_fields_are_named_columns(points, tmp_path):
    shape = {points[1](1, 2)}
    for query in ("shape(x=a, y=b)", "shape(across=a, y=b)", "shape(a, y=b)"):
        assert infer(query, shape=shape) == {(1, 2)}
    with pytest.raises(EvaluationError, match=r"no column `acros`.*across"):
        infer("shape(acros=a)", shape=shape)
    alda.io.write(shape, tmp_path / "shape.csv")
    assert alda.io.read(tmp_path / "shape.csv", columns=["x", "y"]) == {(1, 2)}


def test_a_private_attrs_field_has_both_names():
    Key = pytest.importorskip("attrs").make_class("Key", ["_secret"], frozen=True)
    both = rules("next(Key(secret=n + 1)) if key(Key(_secret=n))")
    assert infer("next", rules=both, key={Key(1)}) == {Key(2)}
    assert infer("key(secret=n)", key={Key(1)}) == {1}
