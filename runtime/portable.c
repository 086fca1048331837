/* The runtime for `--emit c`. On 64-bit Linux, guard pages catch wild addresses at no cost;
 * elsewhere, or with -DILOCC_PLAIN, each access is checked. -DILOCC_TRUSTING drops the checks
 * for a zero divisor and for stack overflow, which only a program that faults needs. */
#if defined __linux__ && defined __LP64__ && !defined ILOCC_PLAIN
#define GUARDED 1
#define _DEFAULT_SOURCE
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#endif
#include <ctype.h>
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
STOPS void finish(void) {
  if (fflush(stdout) || ferror(stdout)) fail("cannot write to standard output", 1);
  exit(0);
}

#ifdef ILOCC_TRUSTING
#define CHECK_STACK(top) (void)(top)
#define DIV(a, b) ((a) / (b))
#define MOD(a, b) ((a) % (b))
#else
#define CHECK_STACK(top) if ((top) < HEAP_END) fail("stack overflow", 1)
INLINE i32 DIV(i32 a, i32 b) { if (!b) fail("division by zero", 1); return b == -1 ? (i32)(0 - (u32)a) : a / b; }
INLINE i32 MOD(i32 a, i32 b) { if (!b) fail("division by zero", 1); return b == -1 ? 0 : a % b; }
#endif
#define ADD(a, b) ((i32)((u32)(a) + (u32)(b)))
#define SUB(a, b) ((i32)((u32)(a) - (u32)(b)))
#define MUL(a, b) ((i32)((u32)(a) * (u32)(b)))
#define SHL(a, b) ((i32)((u32)(a) << ((b) & 31)))
#define SHR(a, b) ((i32)((u32)(a) >> ((b) & 31)))
#define SAR(a, b) ((i32)(a) >> ((b) & 31))
INLINE float as_float(i32 bits) { float f; memcpy(&f, &bits, 4); return f; }
INLINE i32 as_bits(float f) { i32 bits; memcpy(&bits, &f, 4); return bits; }
INLINE i32 truncated(float f) { return f != f ? 0 : f >= 0x1p31f ? INT32_MAX : f <= -0x1p31f ? INT32_MIN : (i32)f; }

/* Memory is little-endian. A `book` program's bytes are swapped within each word. */
static unsigned char *memory;
#define USE_MEMORY unsigned char *const M = memory; (void)M
#ifdef GUARDED
#define AT(address, size) (M + (address))
#else
#define AT(address, size) (M + ((u32)(address) <= MEMORY_BYTES - (size) ? (address) : (bad_address(), 0)))
#endif
#if defined __GNUC__ && (defined __x86_64__ || defined __aarch64__)
#define CELL __attribute__((may_alias, aligned(1)))
#elif defined __GNUC__ && defined __riscv && defined __linux__
#define CELL __attribute__((may_alias))
#endif
#ifdef CELL
typedef i32 CELL word_cell;
typedef float CELL float_cell;
INLINE i32 load_word(unsigned char *M, i32 a) { return *(word_cell *)AT(a, 4); }
INLINE void store_word(unsigned char *M, i32 a, i32 v) { *(word_cell *)AT(a, 4) = v; }
INLINE float load_float(unsigned char *M, i32 a) { return *(float_cell *)AT(a, 4); }
INLINE void store_float(unsigned char *M, i32 a, float v) { *(float_cell *)AT(a, 4) = v; }
#else
INLINE i32 load_word(unsigned char *M, i32 a) {
  const unsigned char *p = AT(a, 4);
  return (i32)(p[0] | (u32)p[1] << 8 | (u32)p[2] << 16 | (u32)p[3] << 24);
}
INLINE void store_word(unsigned char *M, i32 a, i32 v) {
  unsigned char *p = AT(a, 4);
  for (int i = 0; i < 4; i++) p[i] = (unsigned char)((u32)v >> 8 * i);
}
INLINE float load_float(unsigned char *M, i32 a) { return as_float(load_word(M, a)); }
INLINE void store_float(unsigned char *M, i32 a, float v) { store_word(M, a, as_bits(v)); }
#endif
INLINE i32 load_byte(unsigned char *M, i32 a) { return FRAMED ? *AT(a, 1) : (int8_t)*AT(a ^ 3, 1); }
INLINE void store_byte(unsigned char *M, i32 a, i32 v) { *AT(FRAMED ? a : a ^ 3, 1) = (unsigned char)v; }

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

SERVICE void write_character(i32 c) { PUT(c); PUT('\n'); }
SERVICE void write_integer(i32 value) {
  char digits[11];
  int count = 0;
  u32 rest = value < 0 ? 0 - (u32)value : (u32)value;
  if (value < 0) PUT('-');
  do digits[count++] = (char)('0' + rest % 10); while (rest /= 10);
  while (count) PUT(digits[--count]);
  PUT('\n');
}
SERVICE void write_string(i32 address) {
  if ((u32)address >= MEMORY_BYTES || !memchr(memory + address, 0, (size_t)(MEMORY_BYTES - address))) bad_address();
  puts((char *)memory + address);
}
/* Tries each length: the rounded decimal, then the one above it, which can be the only one to
 * read back just above a power of two. */
SERVICE void write_float(float f) {
  char text[40];
  long digits = 0;
  int count = 1, power = 0;
  if (f != f) { puts("NaN"); return; }
  if (as_bits(f) < 0) { PUT('-'); f = -f; }
  if (as_bits(f) == 0x7F800000) { puts("Infinity"); return; }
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
    PUT(place <= power && power - place < length ? text[power - place] : '0');
    if (!place) PUT('.');
  }
  if (exponent) printf("E%d", exponent);
  PUT('\n');
}

static int pushed[2], pushed_count;
/* A byte of the input, or a unit if a byte-order mark says that it is UTF-16. */
SERVICE int next_unit(void) {
  static int started, mark;
  int c = GET(), second;
  if (!started) {
    started = 1;
    if (c == 0xEF && GET() == 0xBB && GET() == 0xBF) return GET();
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
  if (last == '\n') fflush(stdout);
  int c = next_unit();
  if (last == '\r' && c == '\n') c = next_unit();
  return (last = c) == '\r' ? '\n' : c;
}
SERVICE int required_character(void) {
  int c = next_character();
  if (c == EOF) fail("the input has run out", 1);
  return c;
}
SERVICE int skip_space(void) {
  int c;
  do c = required_character(); while (c > 0 && c <= ' ');
  return c;
}
SERVICE i32 read_integer(void) {
  int c = skip_space(), negative = c == '-';
  int64_t value = 0;
  if (negative || c == '+') c = next_character();
  if (!isdigit(c)) fail("bad input: expected an integer", 1);
  for (; isdigit(c); c = next_character())
    if ((value = value * 10 + c - '0') > (negative ? 2147483648 : 4294967295)) fail("bad input: a number does not fit in 32 bits", 1);
  if (!c) fail("bad input: a NUL byte; is this UTF-16?", 1);
  pushed[pushed_count++] = c;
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
  char text[1024], *end;
  size_t length = 0;
  int c = skip_space();
  for (; c > ' ' && length < sizeof text - 1; c = next_character()) text[length++] = (char)c;
  text[length] = 0;
  float value = strtof(text, &end);
  if (c > ' ' || !length || *end || strpbrk(text, "xX(")) fail("bad input: expected a float", 1);
  pushed[pushed_count++] = c;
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

#ifdef GUARDED
#define GUARD_BYTES ((size_t)1 << 31)
static void on_signal(int number, siginfo_t *details, void *context) {
  (void)number, (void)context;
  if ((uintptr_t)details->si_addr - (uintptr_t)memory + GUARD_BYTES < 2 * GUARD_BYTES + 8) bad_address();
  fail("stack overflow", 1);
}
static void reserve_memory(void) {
  static char signal_stack[1 << 16];
  stack_t stack = {.ss_sp = signal_stack, .ss_size = sizeof signal_stack};
  struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_ONSTACK};
  struct rlimit limit;
  unsigned char *all = mmap(0, 2 * GUARD_BYTES + 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (all != MAP_FAILED && !mprotect(all + GUARD_BYTES, MEMORY_BYTES, PROT_READ | PROT_WRITE)) memory = all + GUARD_BYTES;
  sigaltstack(&stack, 0);
  sigaction(SIGSEGV, &action, 0);
  if (!getrlimit(RLIMIT_STACK, &limit) && limit.rlim_cur < 1 << 27 && limit.rlim_max >= 1 << 27) {
    limit.rlim_cur = 1 << 27;
    setrlimit(RLIMIT_STACK, &limit);
  }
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
  reserve_memory();
  if (!memory) fail("cannot reserve address space for the program", 1);
  for (int i = 1; i < argc; i++) {
    if (argv[i][0] == '-' && isalpha((unsigned char)argv[i][1])) {
      option = argv[i][1];
      if (argv[i][2] || ++i == argc || !strchr(FRAMED ? "d" : "icd", option)) usage();
      if (option != 'd') address = argument_number(argv[i]);
      else if (!freopen(argv[i], "rb", stdin)) fail("cannot open the input file given with -d", 2);
    } else if (option == 'i') {
      if (address % 4 || (u32)address > MEMORY_BYTES - 4) bad_address();
      store_word(memory, address, argument_number(argv[i]));
      address += 4;
    } else if (option == 'c' && strlen(argv[i]) == 1) preset(address++, argv[i], 1);
    else usage();
  }
}
