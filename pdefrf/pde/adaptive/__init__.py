"""Error control: rings are solved, judged, refined, and joined up from the centre."""
