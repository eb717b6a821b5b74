/* Character devices, as far as it takes to call their file operations. They are added in module_init or probe. */
#include "runtime.h"
#include <linux/cdev.h>
#include <linux/device.h>
#include <linux/fs.h>
#include <linux/miscdevice.h>
#include <linux/module.h>

#define MAX_NODES 64
#define SOME_MAJOR 240

struct chrdev_node {
	const struct file_operations *ops;
	struct cdev *cdev;
	struct miscdevice *misc;
};

struct open_file {
	struct file file;
	struct inode inode;
};

static struct chrdev_node nodes[MAX_NODES];
static int node_count;

struct module __this_module;

static int add_node(struct chrdev_node node)
{
	int nth = __atomic_fetch_add(&node_count, 1, __ATOMIC_SEQ_CST);

	if (nth >= MAX_NODES)
		ml_unmodelled("more than " __stringify(MAX_NODES) " character devices");
	nodes[nth] = node;
	return 0;
}

static void remove_node(const void *owner)
{
	for (int nth = 0; nth < node_count; nth++)
		if (nodes[nth].cdev == owner || nodes[nth].misc == owner)
			nodes[nth].ops = NULL;
}

KERNEL int alloc_chrdev_region(dev_t *first, unsigned int minor, unsigned int count, const char *name)
{
	ml_check(first, sizeof(*first), true);
	*first = MKDEV(SOME_MAJOR, minor);
	return 0;
}

KERNEL void unregister_chrdev_region(dev_t first, unsigned int count)
{
}

KERNEL void cdev_init(struct cdev *cdev, const struct file_operations *ops)
{
	ml_as_memset(cdev, 0, sizeof(*cdev));
	cdev->ops = ops;
}

KERNEL int cdev_add(struct cdev *cdev, dev_t number, unsigned int count)
{
	ml_check(cdev, sizeof(*cdev), true);
	cdev->dev = number;
	return add_node((struct chrdev_node){ cdev->ops, .cdev = cdev });
}

KERNEL void cdev_del(struct cdev *cdev) { remove_node(cdev); }
KERNEL int cdev_device_add(struct cdev *cdev, struct device *dev) { return cdev_add(cdev, dev->devt, 1); }
KERNEL void cdev_device_del(struct cdev *cdev, struct device *dev) { remove_node(cdev); }
KERNEL int misc_register(struct miscdevice *misc) { return add_node((struct chrdev_node){ misc->fops, .misc = misc }); }
KERNEL void misc_deregister(struct miscdevice *misc) { remove_node(misc); }

/* There is no device model, and the module stays until every file is closed. */
KERNEL void device_initialize(struct device *dev) { ml_check(dev, sizeof(*dev), true); }
KERNEL int dev_set_name(struct device *dev, const char *format, ...) { return 0; }
KERNEL void put_device(struct device *dev) { }
KERNEL bool try_module_get(struct module *module) { return true; }
KERNEL void module_put(struct module *module) { }

struct file *mirrorlab_file_open(unsigned int nth)
{
	struct open_file *opened;
	int err;

	if (nth >= node_count || !nodes[nth].ops)
		return ERR_PTR(-ENODEV);
	opened = ml_alloc_lasting(sizeof(*opened), "file");
	opened->inode.i_cdev = nodes[nth].cdev;
	opened->inode.i_rdev = nodes[nth].cdev ? nodes[nth].cdev->dev : MKDEV(MISC_MAJOR, nth);
	opened->file.private_data = nodes[nth].misc;
	opened->file.f_inode = &opened->inode;
	opened->file.f_op = nodes[nth].ops;
	err = nodes[nth].ops->open ? nodes[nth].ops->open(&opened->inode, &opened->file) : 0;
	if (!err)
		return &opened->file;
	kfree(opened);
	return ERR_PTR(err);
}

long mirrorlab_file_ioctl(struct file *file, unsigned int command, void *arg)
{
	ml_check(file, sizeof(*file), false);
	return file->f_op->unlocked_ioctl ? file->f_op->unlocked_ioctl(file, command, (unsigned long)arg) : -ENOTTY;
}

void mirrorlab_file_close(struct file *file)
{
	ml_check(file, sizeof(*file), false);
	if (file->f_op->release)
		file->f_op->release(file->f_inode, file);
	kfree(file);
}
