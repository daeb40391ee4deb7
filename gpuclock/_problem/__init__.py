"""From hours to steps and from data to bits. Nothing here knows paths or data frames."""
