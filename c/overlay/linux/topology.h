/* One node, which would otherwise be read from a per-CPU variable. */
#pragma once
#ifdef CONFIG_NUMA
#define numa_node_id() 0
#define numa_mem_id() 0
#endif
#include_next <linux/topology.h>
