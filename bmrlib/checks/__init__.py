"""Checks of a fit: against its own record, as a forecaster, and of what its method assumes."""

from bmrlib.checks._adequacy import adequacy, pickands
from bmrlib.checks._alternatives import families, sensitivity
from bmrlib.checks._ranks import chi, max_stability
from bmrlib.checks._skill import skill

__all__ = ["adequacy", "chi", "families", "max_stability", "pickands", "sensitivity", "skill"]
