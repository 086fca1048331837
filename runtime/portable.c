/* The runtime for `--emit c`. On 64-bit Linux, guard pages catch wild addresses at no cost;
 * elsewhere, or with -DILOCC_PLAIN, each access is checked. -DILOCC_TRUSTING drops the checks
 * for a zero divisor and for stack overflow, which only a program that faults needs. */
#if defined __linux__ && defined __LP64__ && !defined ILOCC_PLAIN
#define GUARDED 1
#endif
#if defined __unix__ || defined __APPLE__
#define POSIX 1
#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE
#endif
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#endif
#include <ctype.h>
#include <errno.h>
#include <float.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if defined __GNUC__ && !defined __clang__
#ifdef __FP_FAST_FMAF
#pragma GCC optimize("fp-contract=off")
#endif
#else
#pragma STDC FP_CONTRACT OFF
#endif
#ifdef __GNUC__
#define STOPS static __attribute__((noreturn, cold, unused))
#define SERVICE static __attribute__((noinline, unused))
#define INLINE static inline __attribute__((always_inline, unused))
#else
#define STOPS static
#define SERVICE static
#define INLINE static inline
#endif
#ifdef GUARDED
#define PUT putchar_unlocked
#define GET getchar_unlocked
#else
#define PUT putchar
#define GET getchar
#endif

typedef int32_t i32;
typedef uint32_t u32;

STOPS void fail(const char *message, int status) {
  fflush(stdout);
  fprintf(stderr, "error: %s\n", message);
  _Exit(status);
}
STOPS void bad_address(void) { fail("an address is outside memory, or a word's is not a multiple of 4", 1); }
STOPS void cannot_write(void) {
#ifdef EPIPE
  if (errno == EPIPE) _Exit(0); /* the reader has seen all that it wants */
#endif
  fail("cannot write to standard output", 1);
}
SERVICE void flush(void) { if (fflush(stdout)) cannot_write(); }
INLINE void put(int c) { if (PUT(c) == EOF) cannot_write(); }
SERVICE void put_text(const char *text) { while (*text) put((unsigned char)*text++); }
STOPS void finish(void) {
  flush();
  exit(0);
}

/* With no guard page to rely on, each recursive function measures the C stack for itself.
 * -DILOCC_STACK_BYTES=N gives its size on a system that cannot be asked. */
#ifndef ILOCC_STACK_BYTES
#define ILOCC_STACK_BYTES 1000000
#endif
static uintptr_t stack_base, stack_room = ILOCC_STACK_BYTES / 4 * 3;
#ifdef GUARDED
#define CHECK_DEPTH (void)0
#else
SERVICE void check_depth(void) {
  volatile char here = 0;
  uintptr_t at = (uintptr_t)&here;
  if ((at < stack_base ? stack_base - at : at - stack_base) > stack_room) fail("stack overflow", 1);
}
#define CHECK_DEPTH check_depth()
#endif

#ifdef ILOCC_TRUSTING
#define CHECK_STACK(top) (void)(top)
#define CHECK_DIVISOR(b) (void)(b)
#else
#define CHECK_STACK(top) if ((top) < HEAP_END) fail("stack overflow", 1)
#define CHECK_DIVISOR(b) if (!(b)) fail("division by zero", 1)
#endif
INLINE i32 DIV(i32 a, i32 b) { CHECK_DIVISOR(b); return b == -1 ? (i32)(0 - (u32)a) : a / b; }
INLINE i32 MOD(i32 a, i32 b) { CHECK_DIVISOR(b); return b == -1 ? 0 : a % b; }
#define ADD(a, b) ((i32)((u32)(a) + (u32)(b)))
#define SUB(a, b) ((i32)((u32)(a) - (u32)(b)))
#define MUL(a, b) ((i32)((u32)(a) * (u32)(b)))
#define SHL(a, b) ((i32)((u32)(a) << ((b) & 31)))
#define SHR(a, b) ((i32)((u32)(a) >> ((b) & 31)))
#define SAR(a, b) ((i32)(a) >> ((b) & 31))
#define ORDER(a, b) ((a) == (b) ? 0 : (a) < (b) ? 1 : 2)

#if USES_FLOATS && (defined __FAST_MATH__ || defined __FINITE_MATH_ONLY__ && __FINITE_MATH_ONLY__)
#error "ILOC's floats are exact IEEE ones; compile this without -ffast-math"
#endif
INLINE float float_of(i32 bits) { float f; memcpy(&f, &bits, 4); return f; }
INLINE i32 bits_of(float f) { i32 bits; memcpy(&bits, &f, 4); return bits; }
/* A `real` is what a float register holds. x87 registers would keep too many digits in it, and
 * change the bits of a signalling NaN, so there it is an integer, rounded by way of memory. */
#if FLT_EVAL_METHOD == 0 || FLT_EVAL_METHOD == 16
typedef float real;
#define FLOAT(r) (r)
#define REAL(f) (f)
#define as_real float_of
#define as_bits bits_of
#else
typedef i32 real;
INLINE real REAL(float f) { volatile float rounded = f; return bits_of(rounded); }
#define FLOAT float_of
#define as_real(bits) (bits)
#define as_bits(r) (r)
#endif
INLINE i32 truncated(float f) { return f != f ? 0 : f >= 0x1p31f ? INT32_MAX : f <= -0x1p31f ? INT32_MIN : (i32)f; }

/* Memory is little-endian, and a `book` program's bytes are swapped within each word. Where a
 * big-endian word may have any address, memory is really big-endian. */
#define BIG_WORDS (BIG_ENDIAN_MEMORY && !ALIGNS_WORDS)
static unsigned char *memory;
#define USE_MEMORY unsigned char *const M = memory; (void)M
#ifdef GUARDED
#define AT(address, size) (M + (address))
#else
#define AT(address, size) (M + ((u32)(address) <= MEMORY_BYTES - (size) ? (address) : (bad_address(), 0)))
#endif
#if BIG_WORDS
#elif defined __GNUC__ && (defined __x86_64__ || defined __aarch64__)
#define CELL __attribute__((may_alias, aligned(1)))
#elif defined __GNUC__ && defined __riscv && defined __linux__
#define CELL __attribute__((may_alias))
#endif
#ifdef CELL
typedef i32 CELL word_cell;
typedef real CELL float_cell;
INLINE i32 load_word(unsigned char *M, i32 a) { return *(word_cell *)AT(a, 4); }
INLINE void store_word(unsigned char *M, i32 a, i32 v) { *(word_cell *)AT(a, 4) = v; }
INLINE real load_float(unsigned char *M, i32 a) { return *(float_cell *)AT(a, 4); }
INLINE void store_float(unsigned char *M, i32 a, real v) { *(float_cell *)AT(a, 4) = v; }
#else
INLINE i32 load_word(unsigned char *M, i32 a) {
  const unsigned char *p = AT(a, 4);
  if (BIG_WORDS) return (i32)((u32)p[0] << 24 | (u32)p[1] << 16 | (u32)p[2] << 8 | p[3]);
  return (i32)(p[0] | (u32)p[1] << 8 | (u32)p[2] << 16 | (u32)p[3] << 24);
}
INLINE void store_word(unsigned char *M, i32 a, i32 v) {
  unsigned char *p = AT(a, 4);
  for (int i = 0; i < 4; i++) p[BIG_WORDS ? 3 - i : i] = (unsigned char)((u32)v >> 8 * i);
}
INLINE real load_float(unsigned char *M, i32 a) { return as_real(load_word(M, a)); }
INLINE void store_float(unsigned char *M, i32 a, real v) { store_word(M, a, as_bits(v)); }
#endif
INLINE i32 load_byte(unsigned char *M, i32 a) { return SIGNED_BYTES ? (int8_t)*AT(ALIGNS_WORDS ? a ^ 3 : a, 1) : *AT(a, 1); }
INLINE void store_byte(unsigned char *M, i32 a, i32 v) { *AT(ALIGNS_WORDS ? a ^ 3 : a, 1) = (unsigned char)v; }

SERVICE void preset(i32 address, const char *bytes, int count) {
  for (int i = 0; i < count; i++) {
    if ((u32)address + i >= MEMORY_BYTES) bad_address();
    store_byte(memory, address + i, bytes[i]);
  }
}
SERVICE i32 allocate(i32 size) {
  static i32 next = HEAP_START;
  if (size < 0 || size > HEAP_END - next) fail("the heap has too few bytes left for `malloc`", 1);
  return (next += size) - size;
}

SERVICE void write_character(i32 c) { put(c); put('\n'); }
SERVICE void write_integer(i32 value) {
  char digits[11];
  int count = 0;
  u32 rest = value < 0 ? 0 - (u32)value : (u32)value;
  if (value < 0) put('-');
  do digits[count++] = (char)('0' + rest % 10); while (rest /= 10);
  while (count) put(digits[--count]);
  put('\n');
}
SERVICE void write_string(i32 address) {
  if ((u32)address >= MEMORY_BYTES || !memchr(memory + address, 0, (size_t)(MEMORY_BYTES - address))) bad_address();
  put_text((char *)memory + address);
  put('\n');
}
SERVICE void write_piece(i32 piece) { for (; piece > 1; piece >>= 8) put(piece & 255); }
/* A cell is eight bytes: its value, then whether it was written. */
SERVICE void list_memory(i32 last) {
  char text[16];
  for (i32 cell = 0; cell < MEMORY_BYTES / 8 && (u32)cell <= (u32)last; cell++) {
    if (!load_word(memory, 8 * cell + 4)) continue;
    sprintf(text, "%08ld ", (long)cell);
    put_text(text);
    write_integer(load_word(memory, 8 * cell));
  }
}
INLINE i32 inside(i32 address) { if ((u32)address >= MEMORY_BYTES) bad_address(); return address; }
SERVICE i32 pop_line(i32 top) {
  i32 count = load_word(memory, inside(inside(top) + 3) - 3);
  for (top += 4; count > 0; count--) put(load_byte(memory, inside(top++)));
  put('\n');
  return top;
}
/* Tries each length: the rounded decimal, then the one above it, which can be the only one to
 * read back just above a power of two. */
SERVICE void write_float(float f) {
  char text[40];
  long digits = 0;
  int count = 1, power = 0;
  if (f != f) { put_text("NaN\n"); return; }
  if (bits_of(f) < 0) { put('-'); f = -f; }
  if (bits_of(f) == 0x7F800000) { put_text("Infinity\n"); return; }
  for (int found = 0; !found;) {
    sprintf(text, "%.*e", count++, f);
    power = atoi(text + count + 2);
    text[1] = text[0];
    digits = 0;
    for (int i = 1; i <= count; i++) digits = digits * 10 + text[i] - '0';
    for (int up = 0; up < 2 && !found; digits += !found, up++) {
      sprintf(text, "%lde%d", digits, power - count + 1);
      found = strtof(text, 0) == f;
    }
  }
  int length = sprintf(text, "%ld", digits), exponent = 0;
  if (digits) power += length - count;
  while (length && text[length - 1] == '0') length--;
  if (power < -3 || power >= 7) { exponent = power; power = 0; }
  for (int place = power < 0 ? 0 : power; place >= -1 || power - place < length; place--) {
    put(place <= power && power - place < length ? text[power - place] : '0');
    if (!place) put('.');
  }
  sprintf(text, "E%d", exponent);
  if (exponent) put_text(text);
  put('\n');
}

static int pushed[2], pushed_count;
/* A byte of the input, or a unit if a byte-order mark says that it is UTF-16. */
SERVICE int next_unit(void) {
  static int started, mark, held;
  int c = held ? held : GET(), second;
  held = 0;
  if (!started) {
    started = 1;
    if (c == 0xEF) {
      if ((second = GET()) == 0xBB && (held = second, second = GET()) == 0xBF) return held = 0, GET();
      return ungetc(second, stdin), c;
    }
    if (c < 0xFE) return c;
    if ((second = GET()) != (c ^ 1)) return ungetc(second, stdin), c;
    mark = c;
    c = GET();
  }
  if (!mark) return c;
  if ((second = GET()) == EOF) return EOF;
  return (mark == 0xFF ? second : c) ? '?' : c | second;
}
SERVICE int next_character(void) {
  static int last = '\n';
  if (pushed_count) return pushed[--pushed_count];
  if (last == '\n') flush();
  int c = next_unit();
  if (last == '\r' && c == '\n') c = next_unit();
  return (last = c) == '\r' ? '\n' : c;
}
SERVICE int required_character(void) {
  int c = next_character();
  if (c == EOF) fail(ferror(stdin) ? "cannot read the input" : "the input has run out", 1);
  return c;
}
SERVICE int skip_space(void) {
  int c;
  do c = required_character(); while (c > 0 && c <= ' ');
  return c;
}
/* Leaves the character that ended a number to be read again. */
SERVICE void end_number(int c) {
  if (!c) fail("bad input: a NUL byte; is this UTF-16 with no byte-order mark?", 1);
  pushed[pushed_count++] = c;
}
SERVICE i32 read_integer(void) {
  int c = skip_space(), negative = c == '-';
  int64_t value = 0;
  if (negative || c == '+') c = next_character();
  if (!isdigit(c)) fail("bad input: expected an integer", 1);
  for (; isdigit(c); c = next_character())
    if ((value = value * 10 + c - '0') > (negative ? 2147483648 : 4294967295)) fail("bad input: a number does not fit in 32 bits", 1);
  end_number(c);
  if (!READS_CHARACTERS && c > ' ') fail("bad input: an integer must end at white space", 1);
  return (i32)(u32)(negative ? -value : value);
}
SERVICE void drop_blank_rest(void) {
  int c, blank = 0;
  while ((c = next_character()) == ' ' || c == '\t') blank = blank ? blank : c;
  if (c == '\n' || c == EOF) return;
  pushed[pushed_count++] = c;
  if (blank) pushed[pushed_count++] = blank;
}
SERVICE i32 read_integer_line(void) {
  i32 value = read_integer();
  drop_blank_rest();
  return value;
}
SERVICE float read_float_line(void) {
  static char *text;
  static size_t room;
  char *end;
  size_t length = 0;
  int c = skip_space();
  for (;; c = next_character()) {
    if (length == room && !(text = realloc(text, room = 2 * room + 64))) fail("bad input: a float is too long to hold", 1);
    if (c <= ' ') break;
    text[length++] = (char)c;
  }
  text[length] = 0;
  end_number(c);
  float value = strtof(text, &end);
  if (!length || *end || strpbrk(text, "xX(")) fail("bad input: expected a float", 1);
  drop_blank_rest();
  return value;
}
SERVICE i32 read_character(void) {
  int c = required_character();
  return (int8_t)(c == '\n' ? required_character() : c);
}
SERVICE i32 read_first_of_line(void) {
  int first = required_character();
  for (int c = first; c != '\n' && c != EOF;) c = next_character();
  return first;
}

SERVICE i32 read_lone_integer(void) {
  int c = required_character();
  while (c == ' ' || c == '\t') c = next_character();
  if (c <= ' ') fail("bad input: expected a line with one integer", 1);
  pushed[pushed_count++] = c;
  i32 value = read_integer();
  do c = next_character(); while (c == ' ' || c == '\t');
  if (c != '\n' && c != EOF) fail("bad input: expected a line with one integer", 1);
  return value;
}
/* The length is not known until the line ends, so it is pushed backward and then turned round. */
SERVICE i32 push_line(i32 start) {
  i32 top = start;
  for (int c = required_character(); c != '\n' && c != EOF; c = next_character()) store_byte(memory, top = inside(SUB(top, 1)), c);
  for (i32 low = top, high = SUB(start, 1); top != start && low < high; low++, high--) {
    i32 byte = load_byte(memory, low);
    store_byte(memory, low, load_byte(memory, high));
    store_byte(memory, high, byte);
  }
  store_word(memory, inside(inside(SUB(top, 1)) - 3), start - top);
  return top - 4;
}

#define GUARD_BYTES ((uint64_t)1 << 31)
#ifdef POSIX
static void on_signal(int number, siginfo_t *details, void *context) {
  (void)number, (void)context, (void)details;
#ifdef GUARDED
  if ((uintptr_t)details->si_addr - (uintptr_t)memory + GUARD_BYTES < 2 * GUARD_BYTES + 8) bad_address();
#endif
  fail("stack overflow", 1);
}
static void prepare_process(void) {
  static char signal_stack[1 << 16];
  stack_t stack = {.ss_sp = signal_stack, .ss_size = sizeof signal_stack};
  struct sigaction action = {.sa_flags = SA_SIGINFO | SA_ONSTACK};
  struct rlimit limit;
  action.sa_sigaction = on_signal;
  sigaltstack(&stack, 0);
  sigaction(SIGSEGV, &action, 0);
  signal(SIGPIPE, SIG_IGN);
#ifdef __linux__
  if (!getrlimit(RLIMIT_STACK, &limit) && limit.rlim_cur < 1 << 27) {
    limit.rlim_cur = limit.rlim_max < 1 << 27 ? limit.rlim_max : 1 << 27;
    setrlimit(RLIMIT_STACK, &limit);
  }
#endif
  if (!getrlimit(RLIMIT_STACK, &limit)) stack_room = (limit.rlim_cur < 1 << 30 ? limit.rlim_cur : 1 << 30) / 16 * 15;
}
#else
static void prepare_process(void) {}
#endif

#ifdef GUARDED
static unsigned char *map_at(uint64_t address, size_t bytes, int access) {
  return mmap((void *)address, bytes, access, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}
/* A limit on address space may not allow reserving the guards. Then memory goes far from where
 * Linux puts anything, once a probe has shown that nothing is there now. */
static void reserve_memory(void) {
  const uint64_t far = (uint64_t)16 << 32, probe = 1 << 24;
  unsigned char *at = map_at(0, 2 * GUARD_BYTES + 4096, PROT_NONE);
  if (at != MAP_FAILED) {
    if (!mprotect(at + GUARD_BYTES, MEMORY_BYTES, PROT_READ | PROT_WRITE)) memory = at + GUARD_BYTES;
    return;
  }
  for (uint64_t next = far - GUARD_BYTES; next <= far + GUARD_BYTES; next += probe)
    if ((uintptr_t)(at = map_at(next, probe, PROT_NONE)) != next || munmap(at, probe)) return;
  if ((uintptr_t)(at = map_at(far, MEMORY_BYTES, PROT_READ | PROT_WRITE)) == far) memory = at;
}
#else
static void reserve_memory(void) { memory = calloc(MEMORY_BYTES, 1); }
#endif

STOPS void usage(void) { fail("usage: PROGRAM [-i ADDRESS WORD...] [-c ADDRESS CHAR...] [-d FILE]", 2); }
static i32 argument_number(const char *text) {
  char *end;
  long long value = strtoll(text, &end, 10);
  if (end == text || *end || value < INT32_MIN || value > UINT32_MAX) usage();
  return (i32)(u32)value;
}
static void start(int argc, char **argv) {
  char option = 0;
  i32 address = 0;
  stack_base = (uintptr_t)&option;
  prepare_process();
  reserve_memory();
  if (!memory) fail("cannot reserve address space for the program", 1);
  for (int i = 1; i < argc; i++) {
    if (argv[i][0] == '-' && isalpha((unsigned char)argv[i][1])) {
      option = argv[i][1];
      if (argv[i][2] || ++i == argc || !strchr(TAKES_PRELOADS ? "icd" : "d", option)) usage();
      if (option != 'd') address = argument_number(argv[i]);
      else if (!freopen(argv[i], "rb", stdin)) fail("cannot open the input file given with -d", 2);
    } else if (option == 'i') {
      if ((ALIGNS_WORDS && address % 4) || (u32)address > MEMORY_BYTES - 4) bad_address();
      store_word(memory, address, argument_number(argv[i]));
      address += 4;
    } else if (option == 'c' && strlen(argv[i]) == 1) preset(address++, argv[i], 1);
    else usage();
  }
}
