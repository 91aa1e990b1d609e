"""The comparison with the goldens lets through what it says, and nothing else."""

import pytest

from tests.released.comparing import assert_unchanged, file_differences
from tests.released.html_outline import outline
from tests.released.intended import INTENDED, Intended
from tests.released.stored import PARTS
from tests.released.views import GOLDEN


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.json", '{"a": 1, "b": {"c": 2}}', '{"a": 1, "new": 0, "b": {"c": 2, "d": 3}}'),
        ("a.json", "[805.4, 7.4412345]", "[805.5, 7.4412428]"),
        ("a.csv", "time,ghi\n1,805.4\n", "time,ghi,new\n1,805.3,7\n"),
        ("a.txt", "GHI  7.44 kWh\n", "GHI  7.45 kWh\n"),
    ],
)
def test_additions_and_last_digits_are_no_difference(name, old, new):
    assert list(file_differences(name, old, new)) == []


@pytest.mark.parametrize(
    ("name", "old", "new", "difference"),
    [
        ("a.json", '{"a": {"b": 805.4}}', '{"a": {"b": 805.6}}', "a.b: was 805.4, is 805.6"),
        ("a.json", '{"share": 1.0}', '{"share": 0.9}', "share: was 1.0, is 0.9"),
        ("a.json", '{"seq": 1180}', '{"seq": 1181}', "seq: was 1180, is 1181"),
        ("a.json", '{"count": 3}', '{"count": 3.0}', "count: was 3, is 3.0"),
        ("a.json", '{"a": null}', "{}", "a: is missing"),
        ("a.json", '{"a": [1]}', '{"a": [1, 2]}', "a: had 1 items, has 2"),
        ("a.json", '{"a": 1, "b": 2}', '{"b": 2, "a": 1}', ": keys moved, from ['a', 'b'] to ['b', 'a']"),
        ("a.csv", "time,ghi\n1,5\n", "time,new,ghi\n1,0,5\n", "column ghi: moved from 1 to 2"),
        ("a.csv", "time,ghi\n1,5\n", "time\n1\n", "column ghi: is missing"),
        ("a.csv", "time,ghi\n1,5\n", "time,ghi\n1,-5\n", "1 ghi: was '5', is '-5'"),
        ("a.csv", "time,ghi\n1,5\n", "time,ghi\n", "had 1 rows, has 0"),
        ("a.txt", "one\nyear 2026\n", "one\nyear 2027\n", "line 2: was 'year 2026', is 'year 2027'"),
        ("a.txt", "one\n", "one\ntwo\n", "after line 1: added 'two'"),
        ("a.txt", "one\ntwo\n", "two\n", "line 1: removed 'one'"),
    ],
)
def test_any_other_change_is_a_difference(name, old, new, difference):
    assert list(file_differences(name, old, new)) == [difference]


def test_an_outline_ignores_how_html_is_written_but_not_what_it_says():
    compact = '<p id=a class="b">O&#39;Neil <b>x</b><br></p><svg><rect x="1"/></svg>'
    spread = "<p class='b' id='a'>\n  O'Neil\n  <b>x</b>\n  <br />\n</p>\n<svg><rect x=1></rect></svg>"
    expected = ['<p class="b" id="a">', " O'Neil", " <b>", "  x", " <br>", "<svg>", ' <rect x="1">']
    assert outline(compact).splitlines() == outline(spread).splitlines() == expected


def test_an_intended_difference_excuses_only_itself_and_must_be_there():
    intended = [Intended("a.json", r"^total: was 5, is 7$", "A fix.")]
    assert_unchanged("a.json", ["total: was 5, is 7"], intended)
    with pytest.raises(AssertionError, match="does not list"):
        assert_unchanged("a.json", ["total: was 5, is 8"], intended)
    with pytest.raises(AssertionError, match="does not list"):
        assert_unchanged("b.json", ["total: was 5, is 7"], intended)
    with pytest.raises(AssertionError, match="does not have"):
        assert_unchanged("a.json", [], intended)


def test_each_intended_difference_names_a_golden_and_gives_a_reason():
    names = {path.name for path in GOLDEN.iterdir()} | PARTS.keys()
    assert [row for row in INTENDED if row.golden not in names or not row.reason] == []
