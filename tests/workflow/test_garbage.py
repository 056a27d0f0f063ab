import gc
from functools import partial

from mtzrf.workflow.parallel import Workers, lead


def test_commands_and_workers_collect_rarely_but_a_notebook_keeps_its_own_setting(request):
    request.addfinalizer(partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(2000, 10, 10)  # the default of Python 3.13, which is above that of 3.11
    own = gc.get_threshold()
    assert lead(lambda _: gc.get_threshold()[0], 1) > own[0]
    with Workers(2) as workers:
        [outcome] = workers.map(lambda _: gc.get_threshold()[0], [None])
        assert outcome.result() > own[0]
        assert gc.get_threshold() == own
