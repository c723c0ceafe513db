import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from fastcost._runtime.threads import kept_property


@dataclass(frozen=True)
class Meeting:
    barrier: threading.Barrier

    @kept_property
    def place(self):
        return [self.barrier.wait(timeout=30)]


def test_two_objects_work_theirs_out_at_once_and_keep_them():
    barrier = threading.Barrier(2)
    meetings = [Meeting(barrier), Meeting(barrier)]
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(lambda meeting: meeting.place, meetings))
    assert sorted(places) == [[0], [1]]
    assert meetings[0].place is places[0]
