"""`strategies`: what can be named in a scenario."""

from runs.cli.options import Plugins, load_plugins


def strategies(plugins: Plugins = None) -> None:
    """List every strategy, forecaster and mechanism, with its settings and guarantees."""
    from agents.strategies import BIDDING, SELLING
    from market.config.settings import plain, toml_value
    from market.mechanisms import MECHANISMS
    from market.mechanisms.protocol import GUARANTEES
    from market.world.forecasts import FORECASTERS
    from runs.text import printable

    load_plugins(plugins)
    headings = {
        "Bidding strategies, for [providers.NAME] and [rings.NAME]": BIDDING,
        "Selling strategies, for [operators.NAME]": SELLING,
        "Forecasters, for [forecasts.NAME]": FORECASTERS,
        "Mechanisms, for [market]": MECHANISMS,
    }
    for heading, registry in headings.items():
        print(f"{heading}:")
        for name, entry in registry.entries().items():
            print(printable(f"  {name:<18}{entry.summary}").rstrip())
            for promise in entry.traits.guarantees if registry is MECHANISMS else ():
                print(f"  {'':<20}Guarantees {promise}: {GUARANTEES[promise]}.")
            for key, field in entry.parameters.model_fields.items():
                default = field.get_default(call_default_factory=True)
                shown = "(required)" if field.is_required() else toml_value(plain(default))
                print(printable(f"  {'':<20}{key} = {shown}"))
        print()
