"""Checks of a fit: against its own record, as a forecaster, and of what its method assumes."""

from bmrlib.checks._adequacy import adequacy
from bmrlib.checks._chi import chi
from bmrlib.checks._families import families
from bmrlib.checks._max_stability import max_stability
from bmrlib.checks._pickands import pickands
from bmrlib.checks._sensitivity import sensitivity
from bmrlib.checks._skill import skill

__all__ = ["adequacy", "chi", "families", "max_stability", "pickands", "sensitivity", "skill"]
