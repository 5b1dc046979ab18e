from streams.worker.commit_schedule import CommitSchedule, until_next_tick_s

MIB = 2**20


def test_a_level_ledger_commits_each_interval_and_one_that_is_behind_every_20_seconds():
    schedule = CommitSchedule(0.25, now=100)
    assert [schedule.is_due(now) for now in (100, 119.9, 120)] == [False, False, True]
    schedule.caught_up = True
    schedule.began(121)
    schedule.ended(121.1)
    assert [schedule.is_due(now) for now in (121.2, 121.25)] == [False, True]


def test_the_fullest_partition_is_stored_once_one_or_all_hold_too_much():
    schedule = CommitSchedule(0.25, now=0)
    for partition in range(6):
        schedule.posted(partition, 5 * MIB + partition)
    assert schedule.take_overfull() is None
    schedule.posted(6, 2 * MIB)
    assert [schedule.take_overfull(), schedule.take_overfull()] == [5, None]
    schedule.posted(0, MIB)
    assert [schedule.take_overfull(), schedule.take_overfull()] == [0, None]


def test_archiving_is_looked_at_each_minute_and_after_a_close():
    schedule = CommitSchedule(0.25, now=0)
    assert [schedule.take_archiving(now) for now in (0, 59, 60, 61)] == [True, False, True, False]
    schedule.archive_soon()
    assert schedule.take_archiving(62)


def test_workers_that_started_apart_commit_on_the_same_ticks_of_the_wall_clock():
    early, late = CommitSchedule(0.25, now=10, wall_clock_s=1000.05), CommitSchedule(0.25, now=70, wall_clock_s=1000.2)
    early.caught_up = late.caught_up = True
    early.began(10)
    late.began(70)
    assert [early.is_due(10.19), late.is_due(70.04), early.is_due(10.21), late.is_due(70.06)] == [0, 0, 1, 1]


def test_the_meter_waits_for_the_next_tick_and_never_over_half_a_second():
    assert [until_next_tick_s(interval_s, 1000.125) for interval_s in (0.25, 1, 60)] == [0.125, 0.375, 0.375]
