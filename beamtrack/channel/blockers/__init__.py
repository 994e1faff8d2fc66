"""What comes between the stations and the UE: vehicles, people, and its holder's own body."""
