//! The rules, as `pattern => result if condition, condition`. The first that fits is applied.
//!
//! | term | meaning |
//! |---|---|
//! | `x y z` | any value |
//! | `j k m` | any constant |
//! | `>>`, `>>>` | shifts that copy the sign, and that fill with zeros |
//! | `/u`, `<u` | the unsigned forms |
//! | `CMP`, `EQ`, `ORD` | any comparison, either equality test, any signed ordering |
//! | `!CMP`, `UORD` | the opposite test, and the same ordering unsigned |
//! | `T` | what the pattern's comparisons give when they hold: 1 or -1 |
//! | `bit(x < y)` | a comparison that gives 1, whatever `T` is |
//! | `once` | as a condition: nothing else reads the pattern's inner results |
//!
//! There is no precedence, and operands match in either order where that is the same. A rule is
//! skipped if the machine lacks an operation of its result.

/// For every goal.
pub const ALGEBRA: &[&str] = &[
    "x - k => x + (0 - k)",
    "x * -1 => 0 - x",
    "x / -1 => 0 - x",
    "(x + j) + k => x + (j + k)",
    "(x * j) * k => x * (j * k)",
    "(x & j) & k => x & (j & k)",
    "(x | j) | k => x | (j | k)",
    "(x ^ j) ^ k => x ^ (j ^ k)",
    "(j - x) + k => (j + k) - x",
    "k - (x + j) => (k - j) - x",
    "k - (j - x) => x + (k - j)",
    "x + (0 - y) => x - y",
    "x - (0 - y) => x + y",
    "(x - y) + y => x",
    "(x + y) - y => x",
    "x - (x - y) => y",
    "x - ((x / y) * y) => x % y",
    "(x ^ -1) + k => (k - 1) - x",
    "(x ^ y) ^ y => x",
    "(x | y) & x => x",
    "(x & y) | x => x",
    "(x & y) | (x & z) => x & (y | z) if once",
    "(x & y) ^ (x & z) => x & (y ^ z) if once",
    "(x & y) | ((x ^ -1) & z) => z ^ (x & (y ^ z)) if once",
    "(x & y) ^ ((x ^ -1) & z) => z ^ (x & (y ^ z)) if once",
    "(x ^ -1) & (y ^ -1) => (x | y) ^ -1 if once",
    "(x << j) << k => x << ((j & 31) + (k & 31)) if ((j & 31) + (k & 31)) < 32",
    "(x >>> j) >>> k => x >>> ((j & 31) + (k & 31)) if ((j & 31) + (k & 31)) < 32",
    "(x >> j) >> k => x >> (((j & 31) + (k & 31)) min 31)",
    "(x >> k) << k => x & (-1 << k)",
    "(x >>> k) << k => x & (-1 << k)",
    "(x >> k) & m => x >>> k if m == (-1 >>> k)",
    "(x >> y) & (((MIN >> y) << 1) ^ -1) => x >>> y",
    "(x >> y) & (((MAX >> y) << 1) | 1) => x >>> y",
    "(x >> y) ^ (((x & MIN) >> y) << 1) => x >>> y",
    "(x CMP y) ^ T => x !CMP y",
    "(x CMP y) & T => x CMP y",
    "(x < y) | (x == y) => x <= y",
    "(x <u y) | (x == y) => x <=u y",
    "x && k => bit(x != 0) if k != 0",
    "x || 0 => bit(x != 0)",
    "(x && y) != 0 => x && y if T == 1",
    "(x || y) != 0 => x || y if T == 1",
    "sext8(sext8(x)) => sext8(x)",
];

/// These find what a front end had to spell out, and a processor does in one step.
pub const NATIVE: &[&str] = &[
    "(x CMP y) & 1 => bit(x CMP y)",
    "z - (x CMP y) => z + bit(x CMP y) if T == -1",
    "z + (x CMP y) => z - bit(x CMP y) if T == -1",
    "(x << k) >>> k => x & (-1 >>> k) if once",
    "((x >>> m) << j) >>> k => x >>> ((m - j) + k) if j <=u m, j <=u k, (m | k) <u 32, ((m - j) + k) <u 32",
    "(x << 24) >> 24 => sext8(x)",
    "(x << 16) >> 16 => sext16(x)",
    "((x & 255) ^ 128) + -128 => sext8(x)",
    "((x & 65535) ^ 32768) + -32768 => sext16(x)",
    "sext16(sext16(x)) => sext16(x)",
    "sext16(sext8(x)) => sext8(x)",
    "(x << j) | (x >>> k) => x rotl j if ((j + k) & 31) == 0",
    "(x << j) ^ (x >>> k) => x rotl j if ((j + k) & 31) == 0, (j & 31) != 0",
    "(x << j) + (x >>> k) => x rotl j if ((j + k) & 31) == 0, (j & 31) != 0",
    "(x << y) | (x >>> (k - y)) => x rotl y if (k & 31) == 0",
    "(x >>> y) | (x << (k - y)) => x rotl (k - y) if (k & 31) == 0",
    "(x << y) | ((x >>> 1) >>> (y ^ -1)) => x rotl y",
    "x - ((x /u y) * y) => x %u y",
    // Warren, Hacker's Delight, §9-3: halve, divide, double, and correct.
    "(((x >>> 1) / k) << 1) + bit((x - ((((x >>> 1) / k) << 1) * k)) >=u k) => x /u k if k > 0",
    // §8-2: four products of halves, with the carries in either order.
    "(((x >>> 16) * (y >>> 16)) + (MIDDLE >>> 16)) + (CROSS >>> 16) => x mulhu y",
    "(((x >>> 16) * (y >>> 16)) + (CROSS >>> 16)) + (MIDDLE >>> 16) => x mulhu y",
    // §5-1: the ones in each pair of bits, then in each four, each byte, and the word.
    "(BYTES * 16843009) >> 24 => popcount(x)",
    "(BYTES * 16843009) >>> k => popcount(x) >>> (k - 24) if k >=u 24, k <u 32",
    "(HALVES + (HALVES >>> 16)) & 63 => popcount(x)",
];

/// Names for the parts of a long pattern. Each may use those after it.
pub const ABBREVIATIONS: &[(&str, &str)] = &[
    ("CROSS", "(((x & 65535) * (y >>> 16)) + (MIDDLE & 65535))"),
    ("MIDDLE", "(((x >>> 16) * (y & 65535)) + (((x & 65535) * (y & 65535)) >>> 16))"),
    ("HALVES", "(BYTES + (BYTES >>> 8))"),
    ("BYTES", "((FOURS + (FOURS >>> 4)) & 252645135)"),
    ("FOURS", "((PAIRS & 858993459) + ((PAIRS >>> 2) & 858993459))"),
    ("PAIRS", "(x - ((x >>> 1) & 1431655765))"),
];

/// For native code in which scaling an index takes an instruction, and masks have 11 bits.
pub const UNSCALED: &[&str] = &[
    "((x >>> j) & m) << k => (x >>> (j - k)) & (m << k) if k <=u j, j <u 32, (m << k) <u 2048",
    "((x >> j) & m) << k => (x >> (j - k)) & (m << k) if k <=u j, j <u 32, (m << k) <u 2048",
];

/// For a comparison, whether it is a branch's or gives a value.
pub const TESTS: &[&str] = &[
    "(x - y) EQ 0 => x EQ y if once",
    "(x ^ y) EQ 0 => x EQ y if once",
    "(x + j) EQ k => x EQ (k - j) if once",
    "(x ^ j) EQ k => x EQ (k ^ j) if once",
    "(x ^ MIN) ORD (y ^ MIN) => x UORD y",
    "(x + MIN) ORD (y + MIN) => x UORD y",
    "(x ^ MIN) ORD k => x UORD (k ^ MIN)",
    "(x + MIN) ORD k => x UORD (k ^ MIN)",
    "(x ^ MIN) ORD (y ^ k) => x UORD (y ^ (k ^ MIN))",
    "x <u 1 => x == 0",
    "x <=u 0 => x == 0",
    "x >u 0 => x != 0",
    "x >=u 1 => x != 0",
    "x >u MAX => x < 0",
    "x >=u MIN => x < 0",
    "x <=u MAX => x >= 0",
    "x <u MIN => x >= 0",
    "(x | k) < 0 => x < 0 if k >= 0",
    "(x | k) >= 0 => x >= 0 if k >= 0",
];

/// Emitted ILOC has no cheap test of a sign or a bit.
pub const NATIVE_TESTS: &[&str] = &[
    "(x & MIN) == 0 => x >= 0",
    "(x & MIN) != 0 => x < 0",
    "(x >>> 31) == 0 => x >= 0",
    "(x >>> 31) != 0 => x < 0",
    "(x & k) EQ k => (x & k) !EQ 0 if k != 0, (k & (k - 1)) == 0, once",
    "((x << j) & m) EQ 0 => (x & (m >>> j)) EQ 0 if once",
    "sext8(x) EQ k => (x & 255) EQ (k & 255) if sext8(k) == k, once",
];
