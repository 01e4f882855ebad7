import {
  type CanActivate,
  createParamDecorator,
  type ExecutionContext,
  Inject,
  Injectable,
} from '@nestjs/common';
import { TrackerService } from './tracker.service.js';

/** Loads the user of each request. The token is the user's id, since no signature is measured here. */
@Injectable()
export class SignInGuard implements CanActivate {
  constructor(@Inject(TrackerService) private readonly tracker: TrackerService) {}

  async canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    const [, id] = /^Bearer (\d+)$/.exec(request.headers.authorization ?? '') ?? [];
    request.user = id && (await this.tracker.signedInUser(Number(id)));
    return Boolean(request.user);
  }
}

export const CurrentUser = createParamDecorator(
  (_data, context) => context.switchToHttp().getRequest().user,
);
