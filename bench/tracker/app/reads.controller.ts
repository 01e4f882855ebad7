import {
  Controller,
  Get,
  Inject,
  NotFoundException,
  Param,
  ParseIntPipe,
  Query,
} from '@nestjs/common';
import { CurrentUser } from './sign-in.guard.js';
import { type SignedInUser, TrackerService } from './tracker.service.js';

function found(value: unknown) {
  if (!value) throw new NotFoundException();
  return value;
}

@Controller()
export class ReadsController {
  constructor(@Inject(TrackerService) private readonly tracker: TrackerService) {}

  @Get('projects')
  projects() {
    return this.tracker.projects();
  }

  @Get('projects/:slug')
  async project(@Param('slug') slug: string) {
    return found(await this.tracker.project(slug));
  }

  @Get('projects/:id/issues')
  projectIssues(
    @Param('id', ParseIntPipe) id: number,
    @Query('status') status: string,
    @Query('page', ParseIntPipe) page: number,
  ) {
    return this.tracker.projectIssues(id, status, page);
  }

  @Get('projects/:id/stats')
  projectStats(@Param('id', ParseIntPipe) id: number) {
    return this.tracker.projectStats(id);
  }

  @Get('projects/:id/members')
  projectMembers(@Param('id', ParseIntPipe) id: number) {
    return this.tracker.projectMembers(id);
  }

  @Get('projects/:id/labels')
  projectLabels(@Param('id', ParseIntPipe) id: number) {
    return this.tracker.projectLabels(id);
  }

  @Get('projects/:id/top')
  topIssues(@Param('id', ParseIntPipe) id: number) {
    return this.tracker.topIssues(id);
  }

  @Get('issues/recent')
  recentIssues() {
    return this.tracker.recentIssues();
  }

  @Get('issues/search')
  search(@Query('text') text: string) {
    return this.tracker.search(text);
  }

  @Get('issues/:id')
  async issue(@Param('id', ParseIntPipe) id: number) {
    return found(await this.tracker.issue(id));
  }

  @Get('issues/:id/comments')
  issueComments(@Param('id', ParseIntPipe) id: number) {
    return this.tracker.issueComments(id);
  }

  @Get('issues/:id/vote')
  async hasVoted(@Param('id', ParseIntPipe) id: number, @CurrentUser() user: SignedInUser) {
    return { voted: await this.tracker.hasVoted(id, user.id) };
  }

  @Get('labels/:id/issues')
  labelIssues(@Param('id', ParseIntPipe) id: number) {
    return this.tracker.labelIssues(id);
  }

  @Get('users/:username')
  async profile(@Param('username') username: string) {
    return found(await this.tracker.profile(username));
  }

  @Get('me/issues')
  myIssues(@CurrentUser() user: SignedInUser) {
    return this.tracker.myIssues(user.id);
  }

  @Get('me/projects')
  myProjects(@CurrentUser() user: SignedInUser) {
    return this.tracker.myProjects(user.id);
  }

  @Get('me/notifications')
  myNotifications(@CurrentUser() user: SignedInUser) {
    return this.tracker.myNotifications(user.id);
  }

  @Get('me/notifications/unread')
  async unreadCount(@CurrentUser() user: SignedInUser) {
    return { count: await this.tracker.unreadCount(user.id) };
  }
}
