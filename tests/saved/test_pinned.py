"""The comparison that the other tests here rest on."""

import pytest

from tests.saved.pinned import differences, lost_keys, unestimated


@pytest.fixture(autouse=True)
def prose_may_change(monkeypatch):
    monkeypatch.delenv("TWIN_PINNED_TEXT", raising=False)


@pytest.mark.parametrize(
    ("now", "then", "told"),
    [
        ({"a": {}}, {"a": {"b": 1}}, "a.b: is missing"),
        ({"a": [1, 2.00001]}, {"a": [1, 2.0]}, "a[1]: is 2.00001, and was 2.0"),
        ({"a": [1, 2]}, {"a": [1]}, "a: has 2 items, and had 1"),
        ({"a": 1}, {"a": True}, "a: is 1, and was True"),
        ({"ts": 1772449201}, {"ts": 1772449200}, "ts: is 1772449201, and was 1772449200"),
        ({"cause": "clog"}, {"cause": "failure"}, "cause: is 'clog', and was 'failure'"),
        ({"answer": None}, {"answer": "Yes."}, "answer: is None, and was 'Yes.'"),
        ({"answer": ""}, {"answer": "Yes."}, "answer: is '', and was 'Yes.'"),
    ],
)
def test_a_difference_is_told_with_its_path(now, then, told):
    assert list(differences(now, then)) == [told]


def test_new_keys_and_last_digits_are_no_difference():
    assert not list(differences({"a": 2.0000001, "b": 1e-12, "new": 1}, {"a": 2, "b": 0}))


def test_prose_is_compared_only_on_request(monkeypatch):
    now, then = ({"answer": text, "schema": {"a": {"title": text}}} for text in ("Yes.", "No."))

    assert not list(differences(now, then))
    assert len(list(differences(now, then, exact_text=True))) == 2
    monkeypatch.setenv("TWIN_PINNED_TEXT", "1")
    assert len(list(differences(now, then))) == 2


def test_only_estimates_are_left_out():
    then = {"feed_t": 2, "products": {}, "units": {"belt": {"passed_t": 2, "availability": 1}}}

    assert unestimated(then) == {"feed_t": 2, "units": {"belt": {"availability": 1}}}


def test_keys_are_compared_without_their_figures():
    then = {"rows": [{"a": 1, "b": 2}]}

    assert list(lost_keys({"rows": [{"a": 5}, {}]}, then)) == ["rows[0].b: is missing"]
