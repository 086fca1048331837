/* A QEMU plugin that counts the guest's instructions. Distributions ship no plugin header, so it
 * declares what it needs: only calls that every version of the interface has. QEMU refuses a
 * plugin whose stated version it does not serve, so that is given as -DINTERFACE=N. */
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

struct block;
size_t qemu_plugin_tb_n_insns(const struct block *);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t plugin, void (*)(uint64_t, struct block *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct block *, void (*)(unsigned, void *), int flags, void *);
void qemu_plugin_register_atexit_cb(uint64_t plugin, void (*)(uint64_t, void *), void *);

int qemu_plugin_version = INTERFACE;
static unsigned long long executed;

static void block_runs(unsigned cpu, void *length) { executed += (uintptr_t)length; }

static void block_translated(uint64_t plugin, struct block *block) {
  qemu_plugin_register_vcpu_tb_exec_cb(block, block_runs, 0, (void *)qemu_plugin_tb_n_insns(block));
}

static void guest_exits(uint64_t plugin, void *unused) { fprintf(stderr, "instructions: %llu\n", executed); }

int qemu_plugin_install(uint64_t plugin, const void *details, int argc, char **argv) {
  qemu_plugin_register_vcpu_tb_trans_cb(plugin, block_translated);
  qemu_plugin_register_atexit_cb(plugin, guest_exits, NULL);
  return 0;
}
