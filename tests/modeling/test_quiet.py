"""Pyomo's log is silenced for a while, and then is as the user had it."""

import logging

from pyomo_bilinproj.modeling.quiet import quietly


def test_contexts_may_end_in_any_order_as_they_do_on_threads(caplog):
    logger, first, second = logging.getLogger("pyomo.core"), quietly(), quietly()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    logger.warning("hidden")
    second.__exit__(None, None, None)
    logger.warning("shown")
    assert caplog.messages == ["shown"]
