import {
  Body,
  Controller,
  Delete,
  Inject,
  Param,
  ParseIntPipe,
  Patch,
  Post,
  Put,
  UseInterceptors,
} from '@nestjs/common';
import { InvalidateInterceptor } from './invalidate.interceptor.js';
import { CurrentUser } from './sign-in.guard.js';
import {
  type IssueChanges,
  type NewIssue,
  type SignedInUser,
  TrackerService,
} from './tracker.service.js';

@Controller()
@UseInterceptors(InvalidateInterceptor)
export class WritesController {
  constructor(@Inject(TrackerService) private readonly tracker: TrackerService) {}

  @Post('me/seen')
  markSeen(@CurrentUser() user: SignedInUser) {
    return this.tracker.markSeen(user);
  }

  @Patch('me')
  editProfile(@CurrentUser() user: SignedInUser, @Body('name') name: string) {
    return this.tracker.editProfile(user, name);
  }

  @Post('me/notifications/read')
  readNotifications(@CurrentUser() user: SignedInUser) {
    return this.tracker.readNotifications(user.id);
  }

  @Put('projects/:id/members/me')
  joinProject(@Param('id', ParseIntPipe) id: number, @CurrentUser() user: SignedInUser) {
    return this.tracker.joinProject(id, user.id);
  }

  @Post('projects/:id/issues')
  createIssue(
    @Param('id', ParseIntPipe) id: number,
    @CurrentUser() user: SignedInUser,
    @Body() issue: NewIssue,
  ) {
    return this.tracker.createIssue(id, user.id, issue);
  }

  @Patch('issues/:id')
  editIssue(@Param('id', ParseIntPipe) id: number, @Body() changes: IssueChanges) {
    return this.tracker.editIssue(id, changes);
  }

  @Delete('issues/:id')
  deleteIssue(@Param('id', ParseIntPipe) id: number) {
    return this.tracker.deleteIssue(id);
  }

  @Post('issues/:id/vote')
  vote(@Param('id', ParseIntPipe) id: number, @CurrentUser() user: SignedInUser) {
    return this.tracker.vote(id, user.id);
  }

  @Put('issues/:id/labels/:labelId')
  addLabel(@Param('id', ParseIntPipe) id: number, @Param('labelId', ParseIntPipe) labelId: number) {
    return this.tracker.addLabel(id, labelId);
  }

  @Delete('issues/:id/labels/:labelId')
  removeLabel(
    @Param('id', ParseIntPipe) id: number,
    @Param('labelId', ParseIntPipe) labelId: number,
  ) {
    return this.tracker.removeLabel(id, labelId);
  }

  @Post('issues/:id/comments')
  addComment(
    @Param('id', ParseIntPipe) id: number,
    @CurrentUser() user: SignedInUser,
    @Body('body') body: string,
  ) {
    return this.tracker.addComment(id, user.id, body);
  }

  @Patch('comments/:id')
  editComment(@Param('id', ParseIntPipe) id: number, @Body('body') body: string) {
    return this.tracker.editComment(id, body);
  }

  @Delete('comments/:id')
  deleteComment(@Param('id', ParseIntPipe) id: number) {
    return this.tracker.deleteComment(id);
  }
}
