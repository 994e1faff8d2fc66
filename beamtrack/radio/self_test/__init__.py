"""The self-test, which tells a radio that is wired wrong from a UE that is hard to follow."""
