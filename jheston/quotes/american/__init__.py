"""From the prices of American options to those of European ones, with the rates and forwards that fit."""
