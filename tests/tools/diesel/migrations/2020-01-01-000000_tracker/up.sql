CREATE TABLE projects (id bigserial PRIMARY KEY, tenant_id bigint NOT NULL, name text NOT NULL UNIQUE);
CREATE TABLE tasks (
    id bigserial PRIMARY KEY,
    project_id bigint NOT NULL REFERENCES projects ON DELETE CASCADE,
    title text NOT NULL,
    deleted_at timestamptz
);
INSERT INTO projects (tenant_id, name) VALUES (1, 'apollo'), (2, 'borealis');
INSERT INTO tasks (project_id, title, deleted_at) VALUES (1, 'plan', NULL), (2, 'build', NULL), (2, 'old', now());
