/* umem_odp.c uses nothing of its neighbour uverbs.h, which would want the rest of its own tree. */
#define UVERBS_H

/* Without this, the header has stubs in place of the file's functions. */
#undef CONFIG_INFINIBAND_ON_DEMAND_PAGING
#define CONFIG_INFINIBAND_ON_DEMAND_PAGING 1
