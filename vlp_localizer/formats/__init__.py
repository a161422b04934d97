"""Files and messages to model values and back. Bad input is refused here, where it enters."""
