//! The fixture's tables, for SeaORM: one entity in each style.

pub mod project {
    use sea_orm::entity::prelude::*;
    use tenant_seaorm::prelude::*;

    #[tenant_scoped]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "projects")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i64,
        pub tenant_id: Uuid,
        pub name: String,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {
        #[sea_orm(has_many = "super::task::Entity")]
        Task,
    }

    impl Related<super::task::Entity> for Entity {
        fn to() -> RelationDef {
            Relation::Task.def()
        }
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod task {
    use sea_orm::entity::prelude::*;
    use tenant_seaorm::prelude::*;

    #[tenant_scoped]
    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "tasks")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i64,
        pub tenant_id: Uuid,
        pub project_id: i64,
        pub title: String,
    }

    impl Related<super::project::Entity> for Entity {
        fn to() -> RelationDef {
            use super::project;
            Entity::belongs_to(project::Entity)
                .from((Column::TenantId, Column::ProjectId))
                .to((project::Column::TenantId, project::Column::Id))
                .into()
        }
    }

    impl ActiveModelBehavior for ActiveModel {}
}
