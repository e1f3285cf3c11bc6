"""How little demand must vary for controls that fail on the user's demands to be fit for service."""

from anytown.commands.recommend.advice import Spread
from anytown.commands.recommend.contest import Contest
from networks.support.progress import stage
from synthesis.policy import AnyPolicy

_SHARES = (0.0, 0.25, 0.5, 0.75)  # of the spread in time and in space


def fit_spread(contest: Contest, policy: AnyPolicy | None) -> Spread | None:
    """The widest at which today's controls and the policy are both fit, if any. Recorded demand has no spread."""
    case = contest.case
    if case.settings.uncertainty or case.settings.disturbances:
        return None
    scenario = case.settings.scenario()
    found = None
    shares = list(_SHARES)
    while shares:
        middle = len(shares) // 2
        spread = Spread(shares[middle] * scenario.temporal, shares[middle] * scenario.spatial)
        stage("Trying a smaller spread of demand")
        calmer = Contest(case.changing(temporal=spread.temporal, spatial=spread.spatial, shock_prob=0))
        standing = case.health.standing
        if calmer.rival.fit_for_service(standing) and (not policy or calmer.run(policy).fit_for_service(standing)):
            found, shares = spread, shares[middle + 1 :]
        else:
            shares = shares[:middle]
    return found
