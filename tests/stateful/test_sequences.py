"""After any sequence of steps, every view of the past agrees with the model. benchmarks/stateful.py tries many more."""

import pytest

from tests.stateful.sequences import make_up, parse, run

SEEDS = (1, 2)
LENGTH = 14

# Features that have gone wrong where they met. Only the end of each is checked.
MEETINGS = {
    "a replace of two stretches keeps the rows between them": """
        load(start=-18, end=-2)
        load(start=-15, end=-6, gap=(-14, -7), logger=2, replace=True)
    """,
    "rain during a stop counts once when the gap is imported": """
        restart(down=3)
        load(start=9, end=12, channels='ghi,rain')
    """,
    "rain in a gap of a file counts once when another file fills it": """
        load(start=-18, end=-6, gap=(-14, -10), channels='ghi,rain')
        load(start=-15, end=-9, minutes=60, channels='ghi,rain', logger=2)
    """,
    "records cut an hourly import, and every piece has an estimate": """
        restart(down=1)
        load(start=7, end=11, minutes=60)
    """,
    "an import fills in for a dead sensor whose records are gone": """
        record(hours=4, dead='ghi')
        record(hours=26)
        retention()
        load(start=9, end=13)
    """,
    "a file that was left out for a dead sensor's records does not come back when they are gone": """
        record(hours=4, dead='ghi')
        load(start=10, end=13)
        record(hours=26)
        retention()
        load(start=11, end=13, logger=2)
    """,
    "an hourly row fills a short gap among dropped records, although they cover its middle": """
        restart(down=1)
        record(hours=27)
        retention()
        load(start=9, end=12, minutes=60)
    """,
    "a spare stands in for a dead sensor": """
        record(hours=3, dead='ghi')
    """,
    "a spare that is renamed onto a dead sensor takes its place": """
        record(hours=3, dead='ghi')
        correct(channel='ghi_2', start=9, end=12, rename='ghi')
    """,
    "an imported spare is checked like a live one": """
        load(start=-18, end=-2, channels='ghi,ghi_2', dead='ghi_2')
    """,
    "channels that were only imported can be swapped": """
        load(start=-18, end=-2, channels='ghi,dni,dhi')
        correct(channel='dni', start=-14, end=-8, swap='dhi')
    """,
    "the past keeps its tilt": """
        load(start=-18, end=-2)
        record(hours=4)
        restart(tilt=80)
        nudge(day=-1)
        correct(channel='ghi', start=-24, end=13, factor=0.9)
    """,
    "a jump of two years on a new card drops nothing": """
        record(hours=1)
        backup()
        restore(new_card=True)
        jump(hours=17520)
        restart()
    """,
    "a new gain on one device loses no rain on another": """
        restart(down=2, gain=0.96)
    """,
    "a restore under the running daemon loses no rain": """
        backup()
        record(hours=1)
        restore()
    """,
    "the estimates agree after an earlier day is imported": """
        load(start=6, end=9)
        load(start=-18, end=-2)
    """,
    "the estimates agree when imports have rows of different lengths": """
        load(start=-18, end=-2, gap=(-16, -4))
        load(start=6, end=9, minutes=5)
    """,
    "a correction takes a whole row although another channel has finer rows": """
        load(start=6, end=9, minutes=60)
        load(start=6, end=9, channels='ghi,dni,dhi')
        correct(channel='ghi', start=7.25, end=9, factor=0.9)
    """,
    "imported rows keep the order of GHI sensors and the tilt of their time": """
        restart(down=3, tilt=80, ghi_channels='ghi_2,ghi')
        load(start=6, end=13, channels='ghi,ghi_2')
    """,
    "imports and corrections are followed where the records have been dropped": """
        restart(down=3)
        record(hours=2, silent='ghi')
        restart(down=2)
        load(start=8, end=12, channels='ghi,rain')
        record(hours=26)
        retention()
        load(start=9, end=11, logger=2, replace=True)
        remove(start=11, end=12)
        load(start=13, end=17, channels='ghi,rain')
        correct(channel='ghi', start=17, end=18, exclude=True)
    """,
}


@pytest.mark.parametrize("seed", SEEDS)
def test_every_view_agrees_with_the_model_after_each_random_step(seed):
    failure = run(make_up(seed, LENGTH))
    assert failure is None, f"seed {seed}\n{failure}"


@pytest.mark.parametrize("name", MEETINGS)
def test_every_view_agrees_with_the_model_where_features_meet(name):
    failure = run(parse(MEETINGS[name]), every_step=False)
    assert failure is None, str(failure)


def test_a_printed_sequence_reads_back_as_the_same_steps():
    steps = make_up(seed=1, length=200)
    assert parse("; ".join(map(str, steps))) == steps
