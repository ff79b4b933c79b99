"""The countries behind the Human Mortality Database's codes, by which readers look for them."""

_CODES = (
    "AUS Australia; AUT Austria; BEL Belgium; BGR Bulgaria; BLR Belarus; CAN Canada; "
    "CHE Switzerland; CHL Chile; CZE Czechia; DEUTE East Germany; DEUTNP Germany; "
    "DEUTW West Germany; DNK Denmark; ESP Spain; EST Estonia; FIN Finland; "
    "FRACNP France, civilians; FRATNP France; GBRCENW England and Wales, civilians; "
    "GBRTENW England and Wales; GBR_NIR Northern Ireland; GBR_NP United Kingdom; "
    "GBR_SCO Scotland; GRC Greece; HKG Hong Kong; HRV Croatia; HUN Hungary; IRL Ireland; "
    "ISL Iceland; ISR Israel; ITA Italy; JPN Japan; KOR South Korea; LTU Lithuania; "
    "LUX Luxembourg; LVA Latvia; NLD Netherlands; NOR Norway; NZL_MA New Zealand, Māori; "
    "NZL_NM New Zealand, non-Māori; NZL_NP New Zealand; POL Poland; PRT Portugal; RUS Russia; "
    "SVK Slovakia; SVN Slovenia; SWE Sweden; TWN Taiwan; UKR Ukraine; USA United States"
)
COUNTRIES: dict[str, str] = {
    code: name for code, _, name in (entry.partition(" ") for entry in _CODES.split("; "))
}
