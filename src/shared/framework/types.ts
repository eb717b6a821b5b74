// The running driver's own struct types. It has the last two only if it gives fields for them.
import type { Hardware } from '../device/types.js';
import type { StructType } from '../memory/layouts.js';
import type { BaseMirror } from './mirror.js';
import type { ProcessState } from './task.js';

export const driverTypes = {} as {
  mirror: StructType<BaseMirror>;
  device: StructType<Hardware>;
  module?: StructType;
  process?: StructType<ProcessState>;
};
