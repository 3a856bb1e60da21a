"""The page's views. Each is a component that takes the tab's state, its model and a snapshot."""

from runs.dashboard.presets import AUCTION, DOWNLOAD, MAP, MARKET, WHO_GAINS
from runs.dashboard.views.auction import InsideAuction
from runs.dashboard.views.downloads import Downloads
from runs.dashboard.views.maps import Map
from runs.dashboard.views.market import Market
from runs.dashboard.views.who_gains import WhoGains

VIEWS = {WHO_GAINS: WhoGains, MARKET: Market, MAP: Map, AUCTION: InsideAuction, DOWNLOAD: Downloads}
