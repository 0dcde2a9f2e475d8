"""Notes have a code, a severity and the arguments that they advise."""

import pickle

import pytest

import isnipy
from isnipy import caller
from isnipy.caller import Function, Option, advice
from isnipy.notes import Note

AIR = isnipy.datasets.load("airquality")
FUNCTION = caller.Caller(frozenset({"subset"}))
LMM = caller.CommandUsage("isnipy lmm", {"random": "--random"})
FLAGS = {name: "--" + name.replace("_", "-") for name in ("subset", "labels", "na_values", "mean")}
COMMAND = caller.Caller(frozenset(FLAGS), FLAGS, {"isnilmm": LMM})


@pytest.mark.parametrize(
    ("named", "in_python", "typed"),
    [
        (Option("subset"), "subset=", "--subset"),
        (Option("subset", "g != 'I'"), "subset=\"g != 'I'\"", "--subset \"g != 'I'\""),
        (Option("labels", False), "labels=False", "--no-labels"),
        (Option("labels", True), "labels=True", "--labels"),
        (Option("mean", (-5, 0.5)), "mean=(-5, 0.5)", "--mean -5,0.5"),
        (Option("na_values", {"y": [9, 99]}), 'na_values={"y": [9, 99]}', "--na-values y=9,99"),
        (
            Option("random", "~ 1", of="isnilmm"),
            'isnilmm(random="~ 1")',
            'isnipy lmm --random "~ 1"',
        ),
        (Function("isnilmm"), "isnilmm", "isnipy lmm"),
    ],
)
def test_each_caller_spells_an_option_its_own_way(named, in_python, typed):
    assert str(named) == in_python
    with caller.called_by(COMMAND):
        assert str(named) == typed


def test_advice_is_withheld_where_it_cannot_be_followed():
    with caller.called_by(FUNCTION):
        lacking = advice("Give {} and {}.", Option("subset"), Option("method", "bayes"))
        note = Note(
            "rows-dropped", "Gone.", lacking, advice("Keep {} by {}.", "{x}", Option("subset"))
        )
    assert (note, note.advises) == ("Gone. Keep {x} by subset=.", ("subset",))
    with caller.called_by(COMMAND):
        assert not advice("Use {}.", Function("tmdm"))
    copy = pickle.loads(pickle.dumps(note))
    assert (copy, vars(copy)) == (note, vars(note))


def test_an_unknown_code_gets_the_nearest():
    with pytest.raises(isnipy.InputError, match="'rows-dropped'"), isnipy.silence("row-dropped"):
        pass
