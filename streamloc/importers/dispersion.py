"""Longitudinal dispersion, in m²/s, from a pipe's steady flow."""

import math

from streamloc.importers.records import Link

# Dispersion over velocity in the sewer tracer tests of Rieckermann et al. (2005).
SEWER_DISPERSIVITY = 0.3  # m
_VISCOSITY = 1.0e-6  # m²/s, water at 20 °C
_MOLECULAR_DIFFUSION = 1.2e-9  # m²/s, small ions
_WALL_ROUGHNESS = 1e-4  # m
_PUMPED_VELOCITY = 1.0  # m/s, at which rising mains are designed to scour themselves
_LAMINAR_BELOW, _TURBULENT_ABOVE = 2300.0, 4000.0


def pipe_dispersion(link: Link, in_bursts: bool = False) -> float:
    """A rising main moves `in_bursts`: each metre spreads a slug as when its pump runs."""
    velocity = link.flow / link.area
    if in_bursts and velocity < _PUMPED_VELOCITY:
        running = full_pipe_dispersion(_PUMPED_VELOCITY, link.radius, link.length)
        return running * velocity / _PUMPED_VELOCITY
    if link.full:
        return full_pipe_dispersion(velocity, link.radius, link.length)
    return sewer_dispersion(velocity)


def sewer_dispersion(velocity: float) -> float:
    return SEWER_DISPERSIVITY * velocity


def full_pipe_dispersion(velocity: float, radius: float, length: float) -> float:
    """Taylor's turbulent or laminar value, blended geometrically between the two regimes."""
    reynolds = 2 * radius * velocity / _VISCOSITY
    turbulence = (reynolds - _LAMINAR_BELOW) / (_TURBULENT_ABOVE - _LAMINAR_BELOW)
    turbulence = min(max(turbulence, 0.0), 1.0)
    turbulent = _turbulent(velocity, radius, max(reynolds, _LAMINAR_BELOW))
    return float(turbulent**turbulence * _laminar(velocity, radius, length) ** (1 - turbulence))


def _turbulent(velocity: float, radius: float, reynolds: float) -> float:
    """10.1 r u*, with Haaland's friction factor."""
    roughness = min(_WALL_ROUGHNESS / (2 * radius), 0.05)
    friction = (1.8 * math.log10((roughness / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2
    return 10.1 * radius * velocity * math.sqrt(friction / 8)


def _laminar(velocity: float, radius: float, length: float) -> float:
    """The Aris-Taylor value takes weeks to develop in a main; until then, shear gives u L / 6."""
    developed = (radius * velocity) ** 2 / (48 * _MOLECULAR_DIFFUSION)
    return _MOLECULAR_DIFFUSION + 1 / (1 / developed + 6 / (velocity * length))
