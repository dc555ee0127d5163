/* Small charts in the tables of the terminal. */
#pragma once

#include <stdbool.h>

/* A bar from 0 to `value`, on a scale of `width` cells that holds 0, `least` and `most`. */
void print_bar(double value, double least, double most, int width, bool padded);
