import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  Optional,
} from '@nestjs/common';
import { CacheService } from 'nestjs-cached';
import { mergeMap } from 'rxjs';

/**
 * Invalidates the tags in a write's `x-invalidate` header, before the write is answered. Only
 * table-level invalidation and the oracle get that header.
 */
@Injectable()
export class InvalidateInterceptor implements NestInterceptor {
  constructor(@Optional() @Inject(CacheService) private readonly cache: CacheService) {}

  intercept(context: ExecutionContext, next: CallHandler) {
    const tags = context.switchToHttp().getRequest().headers['x-invalidate'];
    if (!tags) return next.handle();
    return next.handle().pipe(
      mergeMap(async (result) => {
        await this.cache.invalidateTags(...JSON.parse(tags));
        return result;
      }),
    );
  }
}
