from functools import partial

from twin.engine.scheduler import Scheduler, Turn


def test_what_is_due_goes_by_turn_and_then_in_the_order_of_scheduling():
    scheduler, done = Scheduler(), []
    for ts, name, turn in [
        (10, "sample", Turn.FOLLOW_UP),
        (11, "later", Turn.RECORDED),
        (10, "first action", Turn.ACTION),
        (9, "second action", Turn.ACTION),
        (10, "ending", Turn.ENDING),
    ]:
        scheduler.at(ts, partial(done.append, name), turn)
    scheduler.at(10, lambda: scheduler.at(10, partial(done.append, "added")), Turn.CHECK)

    scheduler.run_due(10)

    assert done == ["ending", "first action", "second action", "sample", "added"]
    assert scheduler.next_ts == 11


def test_a_task_that_is_not_ready_waits_and_is_done_once():
    scheduler, done = Scheduler(), []
    scheduler.at(0, lambda: done.append(ts), is_ready=lambda: ts >= 20)

    for ts in range(0, 50, 10):
        scheduler.run_due(ts)

    assert done == [20]
