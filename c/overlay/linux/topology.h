/* One node, which would otherwise be read from a per-CPU variable. */
#pragma once
#define numa_node_id() 0
#define numa_mem_id() 0
#include_next <linux/topology.h>
