"""The page's tabs. Each is a component that takes the model and one of its frames."""

from runs.dashboard.views.accounts import Market
from runs.dashboard.views.auction import InsideAuction
from runs.dashboard.views.downloads import Downloads
from runs.dashboard.views.honesty import AgainstHonesty
from runs.dashboard.views.maps import Map

VIEWS = {
    "Against honesty": AgainstHonesty,
    "Market": Market,
    "Map": Map,
    "Inside an auction": InsideAuction,
    "Download": Downloads,
}
