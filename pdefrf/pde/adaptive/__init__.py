"""Error control: rings are tried, judged, refined, and joined up from the centre."""
