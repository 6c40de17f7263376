"""The exceedance curve when no guide will do: a ``ladder`` of runs of DIS down the tail."""
