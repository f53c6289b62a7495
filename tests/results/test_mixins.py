from hazclust import ClusterBaselineResults, HazClustResults, PooledResults
from hazclust.results._methods.core import Core
from hazclust.results._methods.effects import Effects


def test_no_mixin_inherits_from_another():
    for mixin in Core.__subclasses__():
        assert mixin.__bases__ == (Core,)
        assert mixin.__subclasses__() == [HazClustResults]


def test_no_two_mixins_define_the_same_member():
    members = [name for mixin in Core.__subclasses__() for name in vars(mixin)]
    repeated = {name for name in members if members.count(name) > 1}
    assert {name for name in repeated if not name.startswith(("__", "_abc"))} == set()


def test_every_result_with_contrasts_shares_them():
    for result in (HazClustResults, PooledResults, ClusterBaselineResults):
        assert result.contrast is Effects.contrast
        assert not result.__abstractmethods__
