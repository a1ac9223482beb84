from wamstation.base.columns import column
from wamstation.base.roster import ROWS_AT_A_TIME, PerReceiver, Roster
from wamstation.settings import Site


class Notes(PerReceiver):
    level = column(2.5, 2)
    released = None

    def release(self, row):
        self.released = self.level[row].tolist()


def add(roster, count):
    return [roster.add(Site(f"rx{len(roster.sites)}", 50.0, i / 10, 0.0)) for i in range(count)]


def test_tables_grow_with_the_roster_and_keep_their_values():
    notes = Notes(roster := Roster())
    notes.level[add(roster, 1)] = 7.0
    last = add(roster, 2 * ROWS_AT_A_TIME)[-1]
    assert notes.level[[0, last]].tolist() == [[7.0, 7.0], [2.5, 2.5]]


def test_removing_a_receiver_releases_and_then_clears_its_row_only():
    notes = Notes(roster := Roster())
    notes.level[add(roster, 2)] = 7.0
    roster.remove(0)
    assert notes.released == [7.0, 7.0]
    assert notes.level[:2].tolist() == [[2.5, 2.5], [7.0, 7.0]]
