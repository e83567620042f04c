"""Public holidays by country and region."""

from datetime import date


def public_holidays(place: str, years: range) -> list[date]:
    """`place` is a country's code, or one with a region: `ES-MD`."""
    import holidays

    country, _, region = place.upper().partition("-")
    places = holidays.list_supported_countries()
    if country not in places:
        raise ValueError(f"no holidays are known for {country!r}: write a code like ES or DE-BY")
    regions = {name.upper(): name for name in places[country]}
    if region and region not in regions:
        raise ValueError(
            f"{country} has no region {region!r}: it has {', '.join(regions) or 'none'}"
        )
    return sorted(holidays.country_holidays(country, regions.get(region), years))
