"""From a study to a plot: what sp1 earns as it shades its bids. Writes shading/ and shading.png."""

from pathlib import Path

from runs import analysis, plots, sweep

FACTOR = "providers.sp1.factor"

results = sweep(Path(__file__).with_name("shading.toml"), out="shading", jobs=2)

gains = analysis.paired_differences(results, {FACTOR: 1.0}, "utility", provider="sp1")
print(gains[["market.mechanism", FACTOR, "relative"]].to_string(index=False))

plots.save(plots.outcome(results, FACTOR, "utility", provider="sp1"), "shading.png")
