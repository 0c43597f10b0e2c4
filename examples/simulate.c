/* A stand-in for a simulator: the cost of a bracket, which has three good designs.
 *
 *     cc -O2 -o simulate examples/simulate.c -lm
 *     ./simulate LENGTH WIDTH      or      ./simulate DECK
 *
 * A deck holds "length = ..." and "width = ...". Like a real simulator it chatters, prints six
 * digits, and fails on part of its range.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static double dip(double length, double width, double at_length, double at_width)
{
    return exp(-pow((length - at_length) / 0.35, 2) - pow((width - at_width) / 0.8, 2));
}

int main(int argc, char **argv)
{
    double length, width;
    FILE *deck = argc == 2 ? fopen(argv[1], "r") : NULL;
    if (argc == 3) {
        length = atof(argv[1]);
        width = atof(argv[2]);
    } else if (!deck || fscanf(deck, " length = %lf width = %lf", &length, &width) != 2) {
        fprintf(stderr, "usage: simulate LENGTH WIDTH, or simulate DECK\n");
        return 2;
    }
    printf("meshing a bracket of %g by %g\n", length, width);
    if (length > width) {
        fprintf(stderr, "the mesh is too slender\n");
        return 1;
    }
    printf("stress = %.6g MPa\n", 400 * length / width);
    printf("cost = %.6g\n", 5 + 0.2 * pow(length - 1, 2) + 0.05 * pow(width - 3, 2)
                                - 2.0 * dip(length, width, 0.5, 2.0)
                                - 1.7 * dip(length, width, 1.5, 2.6)
                                - 1.4 * dip(length, width, 0.9, 4.2));
    return 0;
}
