/* A QEMU plugin that counts the guest's instructions. With any argument it also says where they
 * are. Distributions ship no plugin header, so it declares what it needs: only calls that every
 * version of the interface has. QEMU refuses a plugin whose stated version it does not serve, so
 * that is given as -DINTERFACE=N. */
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

struct block;
struct instruction;
size_t qemu_plugin_tb_n_insns(const struct block *);
struct instruction *qemu_plugin_tb_get_insn(const struct block *, size_t index);
uint64_t qemu_plugin_insn_vaddr(const struct instruction *);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t plugin, void (*)(uint64_t, struct block *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct block *, void (*)(unsigned, void *), int flags, void *);
void qemu_plugin_register_atexit_cb(uint64_t plugin, void (*)(uint64_t, void *), void *);

struct tally {
  struct tally *earlier;
  unsigned long long runs;
  size_t length;
  unsigned long long addresses[];
};

int qemu_plugin_version = INTERFACE;
static struct tally *latest;
static int lists_addresses;

static void block_runs(unsigned cpu, void *tally) { ((struct tally *)tally)->runs++; }

static void block_translated(uint64_t plugin, struct block *block) {
  size_t length = qemu_plugin_tb_n_insns(block);
  struct tally *tally = malloc(sizeof *tally + length * sizeof *tally->addresses);
  if (!tally) abort();
  *tally = (struct tally){latest, 0, length};
  for (size_t at = 0; at < length; at++)
    tally->addresses[at] = qemu_plugin_insn_vaddr(qemu_plugin_tb_get_insn(block, at));
  latest = tally;
  qemu_plugin_register_vcpu_tb_exec_cb(block, block_runs, 0, tally);
}

static void guest_exits(uint64_t plugin, void *unused) {
  unsigned long long executed = 0;
  for (struct tally *tally = latest; tally; tally = tally->earlier) {
    executed += tally->runs * tally->length;
    for (size_t at = 0; lists_addresses && at < tally->length; at++)
      fprintf(stderr, "at %llu: %llu\n", tally->addresses[at], tally->runs);
  }
  fprintf(stderr, "instructions: %llu\n", executed);
}

int qemu_plugin_install(uint64_t plugin, const void *details, int argc, char **argv) {
  lists_addresses = argc > 0;
  qemu_plugin_register_vcpu_tb_trans_cb(plugin, block_translated);
  qemu_plugin_register_atexit_cb(plugin, guest_exits, NULL);
  return 0;
}
