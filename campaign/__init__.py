"""Seeded drives with faults through the real Localizer. `python -m campaign --help` lists the flags."""
