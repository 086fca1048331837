/* What the drivers share: input and output, checksums, and made-up text and pictures. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef __wasm__ /* as c2iloc parses */
int iloc_read(void);
void iloc_write(int);
#else
#include <stdio.h>
static int iloc_read(void) {
    int n;
    return scanf("%d", &n) == 1 ? n : 0;
}
static void iloc_write(int n) { printf("%d\n", n); }
#endif

static uint32_t random_state = 12345;

/* A number from 0 to n - 1, for n up to 32768. */
static int random_below(int n) {
    random_state = random_state * 1664525 + 1013904223;
    return (int)(random_state >> 16) * n >> 16;
}

static uint32_t checksum(uint32_t sum, const void *data, int size) {
    for (int i = 0; i < size; i++) sum = sum * 31 + ((const uint8_t *)data)[i];
    return sum;
}

/* One of 1,000 words, some far more common than others. Returns the end of what it wrote. */
static char *put_word(char *to) {
    uint32_t letters = (random_below(1 + random_below(1 + random_below(1000))) + 1) * 2654435761u;
    for (int n = 2 + (letters >> 29); n; n--, letters = letters * 69069 + 1)
        *to++ = "eeettaaooiinnsshhrdlcumwfgypbvkx"[letters >> 20 & 31];
    return to;
}

static char *put_string(char *to, const char *s) {
    while (*s) *to++ = *s++;
    return to;
}

static char *put_number(char *to, int n) {
    if (n >= 10) to = put_number(to, n / 10);
    *to = '0' + n % 10;
    return to + 1;
}

/* Lines of words, with a number here and there. */
static void make_text(char *to, int size) {
    char *end = to + size;
    while (end - to > 12) {
        int choice = random_below(24);
        to = choice == 0 ? put_number(to, random_below(30000)) : put_word(to);
        *to++ = choice >= 22 ? '\n' : ' ';
    }
    while (to < end) *to++ = '.';
}

/* Gradients, rings and a little noise. */
static void make_picture(uint8_t *to, int width, int height, int channels) {
    int centre = random_below(width);
    for (int y = 0; y < height; y++)
        for (int x = 0; x < width; x++) {
            int ring = ((x - centre) * (x - centre) + y * y) >> 9 & 1, noise = random_below(4);
            for (int c = 0; c < channels; c++) *to++ = (x * (c + 1) + y * (3 - c)) / 4 + 60 * ring + noise;
        }
}
