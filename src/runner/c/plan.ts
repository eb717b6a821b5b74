import type { LinuxVersion } from '../../shared/base/linux.js';
import { InputError } from '../io/errors.js';

export interface CRequest {
  /** The path of a .c file, or `c:NAME`. */
  driver: string;
  source: string[];
  cflags: string[];
  headers?: string;
}

export interface CPlan {
  /** `folder` is absolute, and finds the same headers again when given as `headers`. */
  headers: { folder: string; release: string };
  linux: LinuxVersion;
  /** The absolute paths of the driver's .c files. */
  files: string[];
}

export function planC(request: CRequest): CPlan {
  throw new InputError(`${request.driver}: C cannot be built yet`);
}
