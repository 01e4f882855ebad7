create table users (
  id serial primary key,
  username varchar(40) not null unique,
  email varchar(200) not null unique,
  password_hash text not null,
  name text not null,
  bio text not null default '',
  last_seen_at timestamptz not null default now(),
  created_at timestamptz not null default now()
);

create table projects (
  id serial primary key,
  slug varchar(80) not null unique,
  name text not null,
  description text not null,
  owner_id integer not null references users,
  created_at timestamptz not null default now()
);
create index on projects (owner_id);

create table memberships (
  project_id integer not null references projects on delete cascade,
  user_id integer not null references users on delete cascade,
  role varchar(20) not null default 'member',
  primary key (project_id, user_id)
);
create index on memberships (user_id);

create table issues (
  id serial primary key,
  project_id integer not null references projects on delete cascade,
  author_id integer not null references users,
  assignee_id integer references users on delete set null,
  title text not null,
  body text not null,
  status varchar(20) not null default 'open',
  vote_count integer not null default 0,
  created_at timestamptz not null default now(),
  updated_at timestamptz not null default now()
);
create index on issues (project_id, status, created_at);
create index on issues (author_id);
create index on issues (assignee_id);
create index on issues (created_at);

create table comments (
  id serial primary key,
  issue_id integer not null references issues on delete cascade,
  author_id integer not null references users,
  body text not null,
  created_at timestamptz not null default now(),
  updated_at timestamptz not null default now()
);
create index on comments (issue_id);
create index on comments (author_id);

create table labels (
  id serial primary key,
  project_id integer not null references projects on delete cascade,
  name varchar(40) not null,
  color varchar(7) not null,
  unique (project_id, name)
);

create table issue_labels (
  issue_id integer not null references issues on delete cascade,
  label_id integer not null references labels on delete cascade,
  primary key (issue_id, label_id)
);
create index on issue_labels (label_id);

create table votes (
  id serial primary key,
  issue_id integer not null references issues on delete cascade,
  user_id integer not null references users on delete cascade,
  unique (issue_id, user_id)
);
create index on votes (user_id);

create table notifications (
  id serial primary key,
  user_id integer not null references users on delete cascade,
  issue_id integer not null references issues on delete cascade,
  kind varchar(20) not null,
  read_at timestamptz,
  created_at timestamptz not null default now()
);
create index on notifications (user_id, created_at);
create index on notifications (issue_id);
